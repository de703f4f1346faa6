//! Examples in a CSV file, one a row.

use std::path::Path;

use airsum_formats::table::{self, Table};

use super::{Rows, label};
use crate::{DataSettings, Error, Result};

/// Headers that mark the labels when the settings name no column. Without one, the labels come last.
const LABEL_NAMES: [&str; 4] = ["label", "labels", "class", "target"];

/// So many classes are believed however few rows each has.
const FEW_CLASSES: usize = 10;

pub(super) fn read(path: &Path, settings: &DataSettings) -> Result<Rows> {
    let table = table::read_with_names(path)?;
    let column = |key: &str, name: &Option<String>| {
        name.as_deref()
            .map(|name| {
                find(&table, name).map_err(|problem| {
                    Error::file(path, format!("data.{key} is {name:?}, {problem}"))
                })
            })
            .transpose()
    };
    let owner = column("client_column", &settings.client_column)?;
    let named = column("label_column", &settings.label_column)?
        .or_else(|| LABEL_NAMES.iter().find_map(|name| find(&table, name).ok()));
    let Some(labels) = named
        .or_else(|| (0..table.columns).rfind(|&column| Some(column) != owner))
        .filter(|&column| Some(column) != owner)
    else {
        return Err(Error::file(
            path,
            "the labels and data.client_column are the same column; name another",
        ));
    };
    // pandas saves its row numbers in a first column without a name.
    let numbering = table
        .header
        .first()
        .is_some_and(String::is_empty)
        .then_some(0);
    let features: Vec<usize> = (0..table.columns)
        .filter(|&column| ![Some(labels), owner, numbering].contains(&Some(column)))
        .collect();

    if let Some((column, names)) =
        (table.names.iter()).find(|(column, _)| features.contains(column))
    {
        let title = title(&table, *column);
        let problem = format!(
            "column {title} holds text such as {:?}, and features must be numbers; remove it, or name it as data.label_column or data.client_column",
            names[0]
        );
        return Err(Error::file(path, problem));
    }

    let class_names = table.names.get(&labels).cloned().unwrap_or_default();
    let label_title = title(&table, labels);
    if class_names.len() > (table.lines.len() / 2).max(FEW_CLASSES) {
        let problem = format!(
            "column {label_title} has {} different names in {} rows, which cannot be classes; remove it, or name the labels with data.label_column",
            class_names.len(),
            table.lines.len()
        );
        return Err(Error::file(path, problem));
    }

    let mut rows = Rows {
        guessed_column: named.is_none().then_some(label_title),
        class_names,
        width: features.len(),
        ..Rows::default()
    };
    for (row, line) in table.rows().zip(&table.lines) {
        let refuse =
            |problem: String| Error::Input(format!("{}, line {line}: {problem}", path.display()));
        rows.labels.push(label(row[labels]).map_err(refuse)?);
        rows.owners.extend(owner.map(|column| row[column]));
        for value in features.iter().map(|&column| row[column]) {
            if !(value as f32).is_finite() {
                return Err(refuse(format!(
                    "{value:e} is too large for single precision; scale the column"
                )));
            }
            rows.features.push(value as f32);
        }
    }
    Ok(rows)
}

/// How a message names a column: by its header, or else by its number from 1.
fn title(table: &Table, column: usize) -> String {
    let header = table.header.get(column);
    header.map_or_else(|| (column + 1).to_string(), |name| format!("{name:?}"))
}

/// A column by its header, or by its number from 1.
fn find(table: &Table, name: &str) -> Result<usize, String> {
    let by_header = table
        .header
        .iter()
        .position(|header| header.trim().eq_ignore_ascii_case(name.trim()));
    let by_number = || {
        name.trim()
            .parse::<usize>()
            .ok()
            .filter(|number| (1..=table.columns).contains(number))
            .map(|number| number - 1)
    };
    by_header.or_else(by_number).ok_or_else(|| {
        match airsum_formats::closest(name, table.header.iter().map(String::as_str)) {
            Some(close) => format!("and no column has that name; did you mean {close:?}?"),
            None => format!(
                "and no column has that name; give a header, or a number from \"1\" to \"{}\"",
                table.columns
            ),
        }
    })
}
