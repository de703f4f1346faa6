//! Columns that hold names in place of numbers, such as classes or sites.

use std::collections::BTreeMap;

use super::Table;
use super::rows::is_missing;
use crate::number;

/// The columns of names, by their place in the file's rows, and the names met in each.
#[derive(Default)]
pub(super) struct Words(BTreeMap<usize, BTreeMap<String, usize>>);

impl Words {
    /// Takes the columns from the file's last row, which cannot be a title or a header.
    pub fn in_last_row(text: &str, delimiter: u8) -> Self {
        let has_cells =
            |line: &&str| line.contains(char::is_alphanumeric) && !line.starts_with('#');
        let last = text.lines().rfind(has_cells).unwrap_or_default();
        let record = super::rows::reader(last, delimiter).into_records().next();
        let record = record.and_then(Result::ok).unwrap_or_default();
        let cells = super::rows::cells(&record, delimiter);
        if !cells.iter().any(|cell| number::parse(cell).is_some()) {
            return Self::default();
        }
        let places = (0..cells.len()).filter(|&place| is_word(cells[place]));
        Self(places.map(|place| (place, BTreeMap::new())).collect())
    }

    /// Whether `cell` is what a row of values has at `place`.
    pub fn fits(&self, place: usize, cell: &str) -> bool {
        number::parse(cell).is_some() || (self.holds(place) && is_word(cell))
    }

    pub fn holds(&self, place: usize) -> bool {
        self.0.contains_key(&place)
    }

    /// The number that stands for `cell` until [`sort`](Self::sort), or `None` if it is no name.
    pub fn number(&mut self, place: usize, cell: &str) -> Option<f64> {
        let names = self.0.get_mut(&place).filter(|_| is_word(cell))?;
        let next = names.len();
        let known = names.get(cell).copied();
        Some(known.unwrap_or_else(|| *names.entry(cell.to_owned()).or_insert(next)) as f64)
    }

    /// Numbers each column's names in sorted order, so that the order of the rows does not matter.
    /// The table's first column is at `margin` in the file.
    pub fn sort(self, table: &mut Table, margin: usize) {
        for (place, names) in self.0 {
            let Some(column) = place.checked_sub(margin).filter(|_| !names.is_empty()) else {
                continue;
            };
            let mut ranks = vec![0.0; names.len()];
            for (rank, &met) in names.values().enumerate() {
                ranks[met] = rank as f64;
            }
            for value in table.values[column..].iter_mut().step_by(table.columns) {
                *value = ranks[*value as usize];
            }
            table.names.insert(column, names.into_keys().collect());
        }
    }
}

fn is_word(cell: &str) -> bool {
    cell.contains(char::is_alphabetic) && number::parse(cell).is_none() && !is_missing(cell)
}
