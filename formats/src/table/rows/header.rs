//! Telling a header and a column of row numbers from the values.

use super::{Rows, resembles_number};
use crate::{Error, Result, number};

impl Rows<'_> {
    /// pandas writes `,0,1,2` above rows that start with their index.
    pub(super) fn is_index_under_numbered_header(&self, cells: &[&str]) -> bool {
        self.table.lines.len() == 1
            && self.margin == 1
            && cells[0] == "0"
            && counts_from(0.0, self.table.values.iter())
    }

    /// Picks the header from the rows above, none of which may be a damaged row of numbers.
    pub(super) fn take_header(&mut self) -> Result<()> {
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

    /// R's `write.table` gives the column of row numbers no cell in the header.
    pub(super) fn take_header_beside_index(&mut self) {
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
    pub(super) fn refuse_numbered_header(&self) -> Result<()> {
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
    pub(super) fn refuse_header_among_names(&self) -> Result<()> {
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
    pub(super) fn drop_index(&mut self) {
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
}

fn counts_from<'a>(start: f64, values: impl Iterator<Item = &'a f64>) -> bool {
    values
        .enumerate()
        .all(|(index, &value)| value == start + index as f64)
}
