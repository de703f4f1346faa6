//! Columns that hold names in place of numbers, such as classes or sites.

use std::collections::BTreeMap;

use super::{Table, delimiter, rows};
use crate::number;

/// The rows at the end of a file that decide which columns hold names. Titles stand at the top.
const SAMPLE_ROWS: usize = 9;

/// The columns of names, by their place in the file's rows, and the names met in each.
#[derive(Default)]
pub(super) struct Words(BTreeMap<usize, BTreeMap<String, usize>>);

impl Words {
    /// The delimiter and the columns of names, if the file has any.
    pub fn find(text: &str) -> Option<(u8, Self)> {
        let has_cells =
            |line: &&str| line.contains(|c: char| c.is_ascii_digit()) && !line.starts_with('#');
        let lines: Vec<&str> = (text.lines().rev().filter(has_cells).take(SAMPLE_ROWS)).collect();
        let declared = text.lines().next().and_then(delimiter::declared);
        let readings = declared.map_or(b" ,|\t;".to_vec(), |delimiter| vec![delimiter]);
        let reading = |delimiter| {
            let rows: Vec<_> = lines.iter().map(|line| kinds(line, delimiter)).collect();
            (delimiter, rows)
        };
        // The right delimiter frees the most numbers. In a tie the rarer mark wins.
        let (delimiter, mut rows) = readings.into_iter().map(reading).max_by_key(|(_, rows)| {
            rows.iter()
                .flatten()
                .filter(|&&kind| kind == Kind::Number)
                .count()
        })?;
        rows.retain(|row| row.contains(&Kind::Number));
        let is_mostly_names = |&place: &usize| {
            let count = |kind| {
                rows.iter()
                    .filter(|row| row.get(place) == Some(&kind))
                    .count()
            };
            count(Kind::Name) > count(Kind::Number) && 2 * count(Kind::Name) >= rows.len()
        };
        let places = (0..rows.iter().map(Vec::len).max()?).filter(is_mostly_names);
        let words = Self(places.map(|place| (place, BTreeMap::new())).collect());
        (!words.0.is_empty()).then_some((delimiter, words))
    }

    /// Whether `cell` could stand at `place` in a row of values.
    pub fn fits(&self, place: usize, cell: &str) -> bool {
        match Kind::of(cell) {
            Kind::Number => true,
            Kind::Name => self.holds(place),
            Kind::Missing => false,
        }
    }

    pub fn holds(&self, place: usize) -> bool {
        self.0.contains_key(&place)
    }

    /// The number that stands for `cell` until [`sort`](Self::sort), or why it is no name.
    pub fn number(&mut self, place: usize, cell: &str) -> Result<f64, &'static str> {
        let names = self.0.entry(place).or_default();
        let next = names.len();
        match (names.get(cell), Kind::of(cell)) {
            (Some(&known), _) => Ok(known as f64),
            (_, Kind::Name) => Ok(*names.entry(cell.to_owned()).or_insert(next) as f64),
            (_, Kind::Number) => Err("is a number among names; give the column one or the other"),
            (_, Kind::Missing) => {
                Err("is read as a missing value; give it a name, or drop the row")
            }
        }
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

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Number,
    Name,
    Missing,
}

impl Kind {
    fn of(cell: &str) -> Self {
        // Among names, "none" is more often a class than a gap.
        let is_gap = rows::is_missing(cell) && !cell.eq_ignore_ascii_case("none");
        match number::parse(cell) {
            Some(_) => Self::Number,
            None if is_gap || cell.is_empty() => Self::Missing,
            None => Self::Name,
        }
    }
}

fn kinds(line: &str, delimiter: u8) -> Vec<Kind> {
    let record = rows::reader(line, delimiter).into_records().next();
    let record = record.and_then(Result::ok).unwrap_or_default();
    rows::cells(&record, delimiter)
        .into_iter()
        .map(Kind::of)
        .collect()
}
