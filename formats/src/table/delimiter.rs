//! Finding what separates the cells.

use crate::error::quoted;
use crate::{Error, Result};

/// The delimiter that a line such as `sep=;` declares, as Excel reads it.
pub(super) fn declared(line: &str) -> Option<u8> {
    match line
        .trim_matches(['"', ' '])
        .strip_prefix("sep=")?
        .as_bytes()
    {
        [delimiter] => Some(*delimiter),
        _ => None,
    }
}

/// The file's delimiter. A space stands for any run of blanks.
pub(super) fn detect(text: &str, origin: &str) -> Result<u8> {
    if let Some(delimiter) = text.lines().next().and_then(declared) {
        return Ok(delimiter);
    }
    // Titles and headers may hold any punctuation, so only rows of numbers have a say.
    let numeric = || text.lines().zip(1..).filter(|(line, _)| is_numeric(line));
    let sample: Vec<&str> = numeric().take(100).map(|(line, _)| line.trim()).collect();
    let holds = |mark: u8| sample.iter().any(|line| line.contains(char::from(mark)));
    if sample.is_empty() {
        // No clean row: any likely delimiter lets the error point at a cell.
        let found = b";\t".iter().find(|&&mark| text.contains(char::from(mark)));
        return Ok(found.copied().unwrap_or(b','));
    }
    let pads_commas = sample.iter().all(|line| line.contains(",\t"));
    if let Some(&mark) = b";|\t".iter().find(|&&mark| holds(mark)) {
        return Ok(if mark == b'\t' && pads_commas {
            b','
        } else {
            mark
        });
    }
    if !holds(b',') {
        return Ok(if holds(b' ') && !holds(b'"') {
            b' '
        } else {
            b','
        });
    }
    let above = text.lines().take_while(|line| !is_numeric(line));
    let header = above.filter(|line| !line.trim().is_empty()).last();
    let unquoted = |line: &str| line.split('"').step_by(2).collect::<String>();
    let names_two_columns = header.is_some_and(|line| unquoted(line).matches(',').count() == 1);
    if names_two_columns || !numeric().all(|(line, _)| could_be_one_number(line)) {
        return Ok(b',');
    }
    // No one writes a whole number as 05, so this comma is decimal.
    let pads_with_zero = |line: &str| {
        let fraction = line.trim().split_once(",0");
        fraction.is_some_and(|(_, rest)| rest.starts_with(|c: char| c.is_ascii_digit()))
    };
    if numeric().any(|(line, _)| pads_with_zero(line)) {
        return Ok(b';');
    }
    let (line, number) = numeric()
        .find(|(line, _)| line.contains(','))
        .unwrap_or(("", 1));
    let cause = format!(
        "{} is ambiguous: one number with a decimal comma, or two columns; add a first line \
         `sep=;` for decimal commas, or `sep=,` for two columns",
        quoted(line)
    );
    Err(Error::at_line(origin, number, cause))
}

fn is_numeric(line: &str) -> bool {
    line.contains(|c: char| c.is_ascii_digit())
        && !line.contains(|c: char| c == '#' || (c.is_alphabetic() && !"eE".contains(c)))
}

fn could_be_one_number(line: &str) -> bool {
    let line = line.trim();
    !line.contains(['.', '"'])
        && line.split_once(',').is_none_or(|(whole, fraction)| {
            !whole.is_empty()
                && !whole.contains(['e', 'E'])
                && fraction.starts_with(|c: char| c.is_ascii_digit())
                && !fraction.contains(',')
        })
}
