//! Examples as arrays: `x` and `y`, or `x_train`, `y_train`, `x_test` and `y_test`. The first axis counts examples.

use std::path::Path;

use airsum_formats::tensor::{self, Dtype, Tensor, TensorFile};

use super::{Rows, label};
use crate::{DataSettings, Error, Result};

pub(super) fn read(path: &Path, settings: &DataSettings) -> Result<Rows> {
    let file = tensor::read(path)?;
    let is_split = find(&file, "x_train").is_ok();
    let mut rows = Rows::default();
    let suffixes: &[&str] = if is_split {
        &["_train", "_test"]
    } else {
        &[""]
    };
    for suffix in suffixes {
        append(&mut rows, &file, settings, suffix).map_err(|problem| Error::file(path, problem))?;
    }
    Ok(rows)
}

fn append(
    rows: &mut Rows,
    file: &TensorFile,
    settings: &DataSettings,
    suffix: &str,
) -> Result<(), String> {
    let (x, features) = find(file, &format!("x{suffix}"))?;
    let count = x.shape.first().copied().filter(|&count| count > 0);
    let count = count.ok_or_else(|| {
        format!(
            "array {:?} has shape {:?}; its first axis must count the examples",
            x.name, x.shape
        )
    })?;
    let one_each = |name: &str| {
        let (array, floats) = find(file, &format!("{name}{suffix}"))?;
        if array.count() == count {
            Ok(values(array, floats))
        } else {
            Err(format!(
                "array {:?} has shape {:?}; give one value for each of the {count} examples",
                array.name, array.shape
            ))
        }
    };
    if suffix == "_test" {
        rows.first_test = Some(rows.labels.len());
        if x.count() / count != rows.width {
            return Err(format!(
                "x_test has {} features and x_train {}; give both the same",
                x.count() / count,
                rows.width
            ));
        }
    } else if let Some(name) = &settings.client_column {
        rows.owners.extend(one_each(name)?);
    }
    rows.width = x.count() / count;
    for (row, value) in one_each(settings.label_column.as_deref().unwrap_or("y"))?.enumerate() {
        rows.labels
            .push(label(value).map_err(|problem| format!("example {}: {problem}", row + 1))?);
    }
    rows.features
        .extend(values(x, features).map(|value| value as f32));
    Ok(())
}

/// An array, with its values if they are floats.
fn find<'a>(file: &'a TensorFile, name: &str) -> Result<(&'a Tensor, &'a [f32]), String> {
    let found = file
        .ranges()
        .find(|(array, _)| array.name.eq_ignore_ascii_case(name));
    found.map(|(array, range)| (array, &file.values[range])).ok_or_else(|| {
        let names: Vec<&String> = file.tensors.iter().take(10).map(|array| &array.name).collect();
        format!("no array {name:?} among {names:?}; save it with numpy.savez(file, x=features, y=labels)")
    })
}

fn values<'a>(array: &'a Tensor, floats: &'a [f32]) -> impl Iterator<Item = f64> + use<'a> {
    let is_signed = matches!(
        array.dtype,
        Dtype::I8 | Dtype::I16 | Dtype::I32 | Dtype::I64
    );
    let integers = array
        .exact
        .chunks_exact(array.dtype.width())
        .map(move |bytes| {
            let is_negative = is_signed && bytes[bytes.len() - 1] >= 0x80;
            let mut wide = [if is_negative { 0xff } else { 0 }; 16];
            wide[..bytes.len()].copy_from_slice(bytes);
            i128::from_le_bytes(wide) as f64
        });
    floats.iter().map(|&value| f64::from(value)).chain(integers)
}
