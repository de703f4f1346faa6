//! CSV tables of numbers, as scripts and spreadsheets save them.
//!
//! The delimiter (comma, semicolon, tab, bar or spaces) and the decimal mark are taken from the
//! file. Title rows, a header, `#` comments and empty rows are allowed. Where two readings are
//! possible, the error names the place and how to settle it.

mod delimiter;
mod rows;
mod words;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::Path;

use crate::{Result, text};
use words::Words;

/// The largest CSV file that is read.
pub const MAX_BYTES: u64 = 1 << 30;

/// A rectangle of finite numbers, with at least one row.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Table {
    /// The name of each column, or nothing where the file has no header.
    pub header: Vec<String>,
    /// The length of a row.
    pub columns: usize,
    /// The numbers, row after row.
    pub values: Vec<f64>,
    /// The line of the file, from 1, on which each row stands.
    pub lines: Vec<u32>,
    /// For each column of names, those names in sorted order. Its numbers are places in that list.
    /// Only [`read_with_names`] allows such columns.
    pub names: BTreeMap<usize, Vec<String>>,
}

impl Table {
    /// Each row's numbers.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.values.chunks_exact(self.columns.max(1))
    }
}

/// Reads a CSV file of numbers.
pub fn read(path: impl AsRef<Path>) -> Result<Table> {
    let path = path.as_ref();
    parse(
        &text::read_up_to(path, MAX_BYTES)?,
        &path.display().to_string(),
    )
}

/// Reads a CSV file in which some columns may hold a name in every row.
pub fn read_with_names(path: impl AsRef<Path>) -> Result<Table> {
    let path = path.as_ref();
    let (text, origin) = (
        text::read_up_to(path, MAX_BYTES)?,
        path.display().to_string(),
    );
    match Words::find(&text) {
        Some((delimiter, words)) => rows::collect(&text, delimiter, words, &origin),
        None => parse(&text, &origin),
    }
}

/// Parses CSV text. `origin` names it in errors.
pub fn parse(text: &str, origin: &str) -> Result<Table> {
    rows::collect(
        text,
        delimiter::detect(text, origin)?,
        Words::default(),
        origin,
    )
}

/// A user's text as a CSV cell that a spreadsheet shows and does not run as a formula.
///
/// Quoting is left to the CSV writer.
pub fn safe_text(text: &str) -> Cow<'_, str> {
    if text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}
