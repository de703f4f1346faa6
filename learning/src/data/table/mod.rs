//! A user's own examples: a CSV table, or arrays in an .npz file.

mod arrays;
mod columns;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::{Examples, Features, Loaded, Part, Shape, files};
use crate::error::require;
use crate::{DataSettings, Error, Result, limits};

pub(super) const HOW_TO_GET: &str = "name a CSV or .npz file of features and labels with --data";
/// A root mean square from which features are likely to need standardising.
const LARGE_FEATURE: f64 = 20.0;

/// A table as it is in its file.
#[derive(Default)]
struct Rows {
    width: usize,
    features: Vec<f32>,
    labels: Vec<u16>,
    /// What each label stands for, if the file has names in place of numbers.
    class_names: Vec<String>,
    /// The column of the labels, if neither the settings nor a header named it.
    guessed_column: Option<String>,
    /// Each row's owner, if the table names them.
    owners: Vec<f64>,
    /// Where the test rows start, if the file sets some apart.
    first_test: Option<usize>,
}

impl Rows {
    fn read(path: &Path, settings: &DataSettings) -> Result<Self> {
        let is_arrays = files::visible_name(path)
            .is_some_and(|name| name.ends_with(".npz") || name.ends_with(".safetensors"));
        let rows = if is_arrays {
            arrays::read(path, settings)?
        } else {
            columns::read(path, settings)?
        };
        if !(1..=limits::FEATURES).contains(&rows.width) || rows.labels.len() > limits::EXAMPLES {
            let problem = format!(
                "{} rows of {} features; use up to {} rows of 1 to {} features, beside the labels",
                rows.labels.len(),
                rows.width,
                limits::EXAMPLES,
                limits::FEATURES
            );
            return Err(Error::file(path, problem));
        }
        Ok(rows)
    }

    /// A class name that only one row has, which is often a misspelling of another.
    fn lone_class(&self) -> Option<&str> {
        let mut counts = vec![0; self.classes()];
        self.labels
            .iter()
            .for_each(|&label| counts[usize::from(label)] += 1);
        let mut classes = self.class_names.iter().zip(counts);
        classes
            .find(|(_, count)| *count == 1)
            .map(|(name, _)| name.as_str())
    }

    fn classes(&self) -> usize {
        self.labels
            .iter()
            .max()
            .map_or(0, |&label| usize::from(label) + 1)
    }
}

/// The class that a number in the file stands for, or what is wrong with it.
fn label(value: f64) -> Result<u16, String> {
    if value.fract() == 0.0 && (0.0..limits::CLASSES as f64).contains(&value) {
        Ok(value as u16)
    } else {
        Err(format!(
            "the label is {value}; number the classes 0, 1, 2 and so on, or name the labels with data.label_column"
        ))
    }
}

fn find(place: &Path) -> Result<PathBuf> {
    if !place.is_dir() {
        return Ok(place.to_owned());
    }
    let mut tables = files::list(place, |name| {
        [".csv", ".tsv", ".npz"]
            .iter()
            .any(|end| name.ends_with(end))
    })?;
    match tables.len() {
        1 => Ok(tables.remove(0)),
        count => Err(Error::file(
            place,
            format!("this folder has {count} tables; {HOW_TO_GET}"),
        )),
    }
}

pub(super) fn shape(settings: &DataSettings) -> Result<Shape> {
    if let (Some(features), Some(classes)) = (settings.features, settings.classes) {
        return Ok(Shape::Row { features, classes });
    }
    let place = settings.path.as_deref().ok_or_else(|| {
        Error::Input(format!("the size of the model depends on the table; set data.features and data.classes, or {HOW_TO_GET}"))
    })?;
    let path = find(place)?;
    let rows = Rows::read(&path, settings)?;
    let classes = settings.classes.unwrap_or(rows.classes());
    require!(
        classes > 1,
        "{}: every label is 0; name the labels with data.label_column",
        path.display()
    );
    Ok(Shape::Row {
        features: settings.features.unwrap_or(rows.width),
        classes,
    })
}

pub(super) fn load(
    place: &Path,
    settings: &DataSettings,
    width: usize,
    classes: usize,
    part: Part,
) -> Result<Loaded> {
    let path = find(place)?;
    let rows = Rows::read(&path, settings)?;
    let name = path.display();
    require!(
        rows.width == width,
        "{name}: {} features, and the model takes {width}; correct data.features or the file",
        rows.width
    );
    require!(
        rows.classes() <= classes,
        "{name}: a label of {}, and the model has {classes} classes; raise data.classes",
        rows.classes() - 1
    );
    require!(
        rows.class_names.is_empty() || part == Part::Both,
        "{name}: the labels are names, which each host would number by its own table; number the classes 0, 1, 2 and so on, alike in all tables"
    );
    if let Some(class) = rows.lone_class() {
        tracing::warn!(
            "{name}: only one row has the label {class:?}, which counts as a class of its own; check its spelling"
        );
    }
    if let Some(column) = &rows.guessed_column {
        tracing::info!(
            "{name}: the labels are taken from column {column}; data.label_column names another"
        );
    }
    let standardise = settings.standardise.unwrap_or(false);
    require!(
        !standardise || part == Part::Both,
        "{name}: with data.standardise each host would scale its own table differently; scale all tables alike beforehand, and remove that key"
    );

    let count = rows.labels.len();
    let examples = Examples::new(Features::Floats(rows.features), width, rows.labels);
    let mut loaded = match (rows.first_test, part) {
        (Some(first), _) => Loaded::split_at(examples, first),
        (None, Part::Both) => Loaded::holding_out(examples),
        (None, Part::Train) => Loaded::split_at(examples, count),
        (None, Part::Test) => Loaded::split_at(examples, 0),
    };
    let training = loaded.train.concat();
    let (mean, variance) = loaded.examples.moments(&training);
    if standardise {
        loaded.examples.standardise(&mean, &variance);
    } else if mean
        .iter()
        .zip(&variance)
        .any(|(mean, variance)| mean * mean + variance > LARGE_FEATURE.powi(2))
    {
        tracing::warn!(
            "{name} has features far larger than 1, on which SGD trains badly; scale them, or set data.standardise = true"
        );
    }
    if !rows.owners.is_empty() {
        let mut groups = BTreeMap::<u64, Vec<u32>>::new();
        for row in training {
            // Adding zero turns −0 into 0.
            groups
                .entry((rows.owners[row as usize] + 0.0).to_bits())
                .or_default()
                .push(row);
        }
        loaded.train = groups.into_values().collect();
        loaded
            .test
            .splice(..0, vec![Vec::new(); loaded.train.len()]);
    }
    Ok(loaded)
}
