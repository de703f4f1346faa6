//! Sorting rows into titles, a header and numbers.

mod header;

use csv::StringRecord;

use super::{Table, Words, delimiter};
use crate::error::quoted;
use crate::number::{self, Mark};
use crate::{Error, Result};

/// What spreadsheets and data frames write in place of a number.
const MISSING: [&str; 10] = [
    "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "NA", "N/A", "null", "None",
];
const MAX_TITLE_ROWS: usize = 100;

pub(super) fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

/// A record's cells, trimmed, without the empty ones at its end.
pub(super) fn cells(record: &StringRecord, delimiter: u8) -> Vec<&str> {
    let cells = record.iter().map(str::trim);
    let mut cells: Vec<&str> = cells
        .filter(|cell| delimiter != b' ' || !cell.is_empty())
        .collect();
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

pub(super) fn collect(text: &str, delimiter: u8, words: Words, origin: &str) -> Result<Table> {
    let mut reader = reader(text, delimiter);
    let mut rows = Rows {
        origin,
        table: Table::default(),
        above: Vec::new(),
        margin: 0,
        starts_with_bare_zero: false,
        marks: Default::default(),
        words,
    };
    let mut record = StringRecord::new();
    let damaged = |error| Error::invalid(origin, error);
    while reader.read_record(&mut record).map_err(damaged)? {
        // A record's position is that of the empty lines before it.
        let (line, byte) = record
            .position()
            .map_or((1, 0), |at| (at.line(), at.byte()));
        let rest = &text.as_bytes()[byte as usize..];
        let line = line as usize + rest.iter().take_while(|&&byte| byte == b'\n').count();
        if line == 1 && text.lines().next().and_then(delimiter::declared).is_some() {
            continue;
        }
        let cells = cells(&record, delimiter);
        if !cells.is_empty() {
            rows.push(line, &cells)?;
        }
    }
    rows.finish(delimiter)
}

struct Rows<'a> {
    origin: &'a str,
    table: Table,
    /// The rows before the first row of numbers, each with its line.
    above: Vec<(usize, Vec<String>)>,
    /// How many columns stand to the left of the numbers, empty or a data frame's index.
    margin: usize,
    starts_with_bare_zero: bool,
    /// The use of the point and of the comma.
    marks: [MarkUse; 2],
    words: Words,
}

#[derive(Default)]
struct MarkUse {
    surely_decimal: bool,
    first_in_doubt: Option<(usize, String)>,
}

impl Rows<'_> {
    fn push(&mut self, line: usize, cells: &[&str]) -> Result<()> {
        let is_comment = cells[0].starts_with('#') && !MISSING.contains(&cells[0]);
        let fits = |place: usize| self.words.fits(place, cells[place]);
        let has_number = || cells.iter().any(|cell| number::parse(cell).is_some());
        if is_comment && self.words.holds(0) && has_number() && (0..cells.len()).all(fits) {
            let cause = format!(
                "{} is ambiguous: a name, or the start of a comment; drop the # or the row",
                quoted(cells[0])
            );
            return Err(Error::at_line(self.origin, line, cause));
        }
        if self.table.lines.is_empty() {
            let margin = cells.iter().take_while(|cell| cell.is_empty()).count();
            if !(has_number() && (margin..cells.len()).all(fits)) {
                if !is_comment {
                    self.above
                        .push((line, cells.iter().map(|&cell| cell.to_owned()).collect()));
                }
                return match self.above.len() {
                    ..=MAX_TITLE_ROWS => Ok(()),
                    _ => Err(self.no_numbers()),
                };
            }
            self.margin = margin;
            self.starts_with_bare_zero = cells[margin] == "0";
            self.table.columns = cells.len() - margin;
            self.take_header()?;
        } else if is_comment {
            return Ok(());
        } else if self.is_index_under_numbered_header(cells) {
            let names = self.table.values.drain(..).map(|name| name.to_string());
            self.table.header = std::iter::once(String::new()).chain(names).collect();
            self.table.lines.clear();
            self.table.columns += 1;
            self.margin = 0;
        }
        self.push_numbers(line, cells)
    }

    fn push_numbers(&mut self, line: usize, cells: &[&str]) -> Result<()> {
        let (margin, numbers) = cells.split_at(self.margin.min(cells.len()));
        for (column, cell) in (self.margin..).zip(numbers) {
            if self.words.holds(column) {
                let number = self.words.number(column, cell).map_err(|cause| {
                    let place = format!("{}, line {line}, column {}", self.origin, column + 1);
                    Error::invalid(place, format_args!("{} {cause}", quoted(cell)))
                });
                self.table.values.push(number?);
                continue;
            }
            let number = number::parse(cell).filter(|number| number.value.is_finite());
            let number = number.ok_or_else(|| self.bad_cell(line, column, cell))?;
            if let Some(mark) = number.mark {
                let seen = &mut self.marks[mark as usize];
                seen.surely_decimal |= !number.could_group;
                if number.could_group && seen.first_in_doubt.is_none() {
                    seen.first_in_doubt = Some((line, quoted(cell)));
                }
            }
            self.table.values.push(number.value);
        }
        if numbers.len() != self.table.columns || margin.iter().any(|cell| !cell.is_empty()) {
            let cause = format!(
                "{} values, where line {} has {}; every row needs the same number",
                cells.iter().filter(|cell| !cell.is_empty()).count(),
                self.table.lines.first().copied().unwrap_or(1),
                self.table.columns,
            );
            return Err(Error::at_line(self.origin, line, cause));
        }
        self.table.lines.push(line as u32);
        Ok(())
    }

    fn finish(mut self, delimiter: u8) -> Result<Table> {
        if self.table.lines.is_empty() {
            return Err(self.no_numbers());
        }
        for (mark, other, name) in [
            (Mark::Point, Mark::Comma, "point"),
            (Mark::Comma, Mark::Point, "comma"),
        ] {
            let (seen, other) = (&self.marks[mark as usize], &self.marks[other as usize]);
            // Semicolons come from the countries in which a point groups thousands.
            let is_usual = mark == Mark::Point && delimiter != b';';
            let is_settled = !other.surely_decimal && (seen.surely_decimal || is_usual);
            if let Some((line, cell)) = seen.first_in_doubt.as_ref().filter(|_| !is_settled) {
                let cause = format!(
                    "{cell} is ambiguous: the {name} could be decimal or group thousands; save \
                     the numbers without grouping, or with other than three decimals"
                );
                return Err(Error::at_line(self.origin, *line, cause));
            }
        }
        std::mem::take(&mut self.words).sort(&mut self.table, self.margin);
        self.take_header_beside_index();
        self.refuse_numbered_header()?;
        self.refuse_header_among_names()?;
        self.drop_index();
        Ok(self.table)
    }

    fn no_numbers(&self) -> Error {
        let has_number = |cells: &[String]| cells.iter().any(|cell| resembles_number(cell));
        match self.above.iter().find(|(_, cells)| has_number(cells)) {
            Some((line, cells)) => self.first_bad_cell(*line, cells),
            None if self.above.is_empty() => Error::invalid(self.origin, "the file is empty"),
            None => Error::invalid(self.origin, "the file holds no row of numbers"),
        }
    }

    fn first_bad_cell(&self, line: usize, cells: &[String]) -> Error {
        let bad = (0..cells.len()).find(|&place| !self.words.fits(place, &cells[place]));
        let column = bad.unwrap_or(0);
        self.bad_cell(line, column, &cells[column])
    }

    fn bad_cell(&self, line: usize, column: usize, cell: &str) -> Error {
        let place = format!("{}, line {line}, column {}", self.origin, column + 1);
        match cell {
            "" => Error::invalid(place, "the cell is empty; every cell needs a number"),
            _ => Error::invalid(
                place,
                format_args!("{} is not a finite number", quoted(cell)),
            ),
        }
    }
}

pub(super) fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

fn resembles_number(cell: &str) -> bool {
    let unsigned = cell.trim_start_matches(['-', '+', '−', '.', '(', '\'']);
    unsigned.starts_with(char::is_numeric) || is_missing(cell) || number::parse(cell).is_some()
}
