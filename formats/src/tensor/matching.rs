//! Checking that two files describe the same model.

use std::collections::HashMap;
use std::path::Path;

use super::Tensor;
use crate::error::quoted;
use crate::{Error, Result};

/// For each tensor of `first`, the index of its namesake in `found`.
pub(super) fn order(
    found: &[&Tensor],
    path: &Path,
    first: &[Tensor],
    first_path: &Path,
) -> Result<Vec<usize>> {
    let other = first_path.display();
    let has_no_name = found
        .iter()
        .copied()
        .chain(first)
        .any(|tensor| tensor.name.is_empty());
    if has_no_name && found.len() != first.len() {
        let cause = format!("{} tensors, but {other} has {}", found.len(), first.len());
        return Err(Error::invalid(path.display(), cause));
    }
    let mut unmatched: HashMap<&str, usize> = found
        .iter()
        .map(|tensor| tensor.name.as_str())
        .zip(0..)
        .collect();
    if has_no_name && found.len() == 1 {
        unmatched = HashMap::from([(first[0].name.as_str(), 0)]);
    }
    let mut order = Vec::with_capacity(first.len());
    for wanted in first {
        let Some(index) = unmatched.remove(wanted.name.as_str()) else {
            let cause = format!("no tensor {}, which {other} has", quoted(&wanted.name));
            return Err(Error::invalid(path.display(), cause));
        };
        let tensor = found[index];
        if tensor.shape != wanted.shape {
            let cause = format!(
                "shape {:?}, but {other} has shape {:?}; all files need the same shapes",
                tensor.shape, wanted.shape
            );
            return Err(tensor.error(path, cause));
        }
        if tensor.dtype != wanted.dtype && !(tensor.dtype.is_float() && wanted.dtype.is_float()) {
            let cause = format!("type {}, but {other} has {}", tensor.dtype, wanted.dtype);
            return Err(tensor.error(path, cause));
        }
        order.push(index);
    }
    match unmatched.into_values().min() {
        Some(extra) => Err(found[extra].error(path, format_args!("{other} has no such tensor"))),
        None => Ok(order),
    }
}
