//! Sorting rows into titles, a header and numbers.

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

    /// pandas writes `,0,1,2` above rows that start with their index.
    fn is_index_under_numbered_header(&self, cells: &[&str]) -> bool {
        self.table.lines.len() == 1
            && self.margin == 1
            && cells[0] == "0"
            && counts_from(0.0, self.table.values.iter())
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

    /// Picks the header from the rows above, none of which may be a damaged row of numbers.
    fn take_header(&mut self) -> Result<()> {
        let width = self.margin + self.table.columns;
        for (line, cells) in &self.above {
            let numeric = cells.iter().filter(|cell| resembles_number(cell)).count();
            let is_damaged = match cells.len() {
                length if length == width => numeric > 0,
                length => numeric > 1 && 2 * numeric > length,
            };
            if is_damaged {
                return Err(self.first_bad_cell(*line, cells));
            }
        }
        // A row of units, such as `-` or `[dB]`, may stand between the names and the numbers.
        let is_name = |cell: &String| cell.starts_with(char::is_alphabetic);
        let mut upwards = self.above.iter().rev();
        let named = upwards
            .clone()
            .take(2)
            .find(|(_, cells)| cells.len() == width && cells.iter().any(is_name));
        match named.or(upwards.next()) {
            Some((_, cells)) if cells.len() == width => {
                self.table.header = cells[self.margin..].to_vec();
            }
            // Names for some of the columns only: decimal commas may have split the numbers.
            Some((line, cells))
                if self.margin == 0
                    && cells.len() > 1
                    && 2 * cells.len() == width
                    && !cells
                        .iter()
                        .any(|cell| cell.is_empty() || cell.contains(' ')) =>
            {
                let cause = format!(
                    "{} names above rows of {width} values; if the commas in the numbers are \
                     decimal, separate the columns with semicolons",
                    cells.len()
                );
                return Err(Error::at_line(self.origin, *line, cause));
            }
            _ => {}
        }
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

    /// R's `write.table` gives the column of row numbers no cell in the header.
    fn take_header_beside_index(&mut self) {
        let table = &mut self.table;
        if let Some((_, names)) = self.above.last()
            && table.header.is_empty()
            && names.len() > 1
            && names.len() + 1 == table.columns
            && [0.0, 1.0]
                .into_iter()
                .any(|start| counts_from(start, table.values.iter().step_by(table.columns)))
        {
            table.header = [vec![String::new()], names.clone()].concat();
        }
    }

    /// pandas names columns 0, 1, 2 by default, which would pass for a row of numbers.
    fn refuse_numbered_header(&self) -> Result<()> {
        let (first, rest) = self.table.values.split_at(self.table.columns);
        if self.starts_with_bare_zero
            && self.table.header.is_empty()
            && first.len() >= 3
            && counts_from(0.0, first.iter())
            && rest.iter().any(|value| value.fract() != 0.0)
        {
            let cause = "0, 1, 2, … is ambiguous: the columns' names, or values; delete the line \
                         if they are names, or write the first as 0.0";
            return Err(Error::at_line(
                self.origin,
                self.table.lines[0] as usize,
                cause,
            ));
        }
        Ok(())
    }

    /// A header such as `400,410,species` would pass for a row with a class of its own.
    fn refuse_header_among_names(&self) -> Result<()> {
        let table = &self.table;
        let is_lone = |(&column, names): (&usize, &Vec<String>)| {
            let mut later = table.rows().skip(1);
            names.len() < table.lines.len() && later.all(|row| row[column] != table.values[column])
        };
        if table.header.is_empty() && table.names.iter().any(is_lone) {
            let cause = "this row is ambiguous: a header, or values with a name that no other row \
                         has; give the file a header whose names all start with a letter";
            return Err(Error::at_line(self.origin, table.lines[0] as usize, cause));
        }
        Ok(())
    }

    /// pandas and R number the rows in a first column without a name.
    fn drop_index(&mut self) {
        let table = &mut self.table;
        let columns = table.columns;
        let counts = |start| counts_from(start, table.values.iter().step_by(columns));
        if columns > 1
            && table.names.is_empty()
            && table.header.first().is_some_and(String::is_empty)
            && (counts(0.0) || counts(1.0))
        {
            let mut is_kept = (0..).map(|at| at % columns != 0);
            table.values.retain(|_| is_kept.next() == Some(true));
            table.header.remove(0);
            table.columns -= 1;
            if table
                .header
                .iter()
                .all(|name| number::parse(name).is_some())
            {
                table.header.clear();
            }
        }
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

fn counts_from<'a>(start: f64, values: impl Iterator<Item = &'a f64>) -> bool {
    values
        .enumerate()
        .all(|(index, &value)| value == start + index as f64)
}
