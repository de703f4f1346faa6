//! From a file's bytes to row-major `f32`, a block at a time.

use std::io::{self, Read};
use std::path::Path;

use half::{bf16, f16};

use super::{Dtype, MAX_TENSORS, MAX_VALUES, Pattern, Tensor, TensorFile, matching};
use crate::{Error, Result};

/// The values in a block: few enough that it stays in cache between its passes.
const BLOCK: usize = 1 << 14;

/// A tensor whose header has been read and checked against the size of its file.
pub(super) struct Stored {
    pub tensor: Tensor,
    /// Where the values start, in the file or in the archive's member.
    pub offset: u64,
    pub member: usize,
    pub big_endian: bool,
    pub column_major: bool,
    /// NumPy's `longdouble` on x86-64: 80 bits padded to 16 bytes.
    pub extended: bool,
}

impl Stored {
    pub fn new(tensor: Tensor, offset: u64) -> Self {
        Self {
            tensor,
            offset,
            member: 0,
            big_endian: false,
            column_major: false,
            extended: false,
        }
    }

    pub fn width(&self) -> usize {
        if self.extended {
            16
        } else {
            self.tensor.dtype.width()
        }
    }

    /// Reads the values from `source`: floats into `floats`, and others into the tensor returned.
    pub fn decode(&self, source: &mut dyn Read, floats: &mut [f32], path: &Path) -> Result<Tensor> {
        let mut tensor = self.tensor.clone();
        let (count, width) = (tensor.count(), self.width());
        if !tensor.dtype.is_float() {
            tensor.exact = zeroed(count * width, path)?;
        }
        let mut places = self
            .column_major
            .then(|| ColumnMajor::new(&self.tensor.shape));
        let mut bytes = vec![0; BLOCK.min(count) * width];
        let mut wide = Vec::new();
        let mut largest = 0.0_f64;
        for start in (0..count).step_by(BLOCK) {
            let length = BLOCK.min(count - start);
            let bytes = &mut bytes[..length * width];
            source
                .read_exact(bytes)
                .map_err(|error| damaged(path, &error))?;
            if self.big_endian {
                bytes.chunks_exact_mut(width).for_each(<[u8]>::reverse);
            }
            let mut place = |at| places.as_mut().map_or(start + at, ColumnMajor::advance);
            if !tensor.dtype.is_float() {
                for (at, value) in bytes.chunks_exact(width).enumerate() {
                    tensor.exact[place(at) * width..][..width].copy_from_slice(value);
                }
                continue;
            }
            if tensor.dtype == Dtype::F32 && !self.column_major {
                // The usual case, in loops that vectorise. A bad value is named by the path below.
                let block = &mut floats[start..][..length];
                for (value, bytes) in block.iter_mut().zip(bytes.as_chunks().0) {
                    *value = f32::from_le_bytes(*bytes);
                }
                if block
                    .iter()
                    .fold(true, |finite, value| finite & value.is_finite())
                {
                    continue;
                }
            }
            self.widen(bytes, &mut wide);
            for (at, &value) in wide.iter().enumerate() {
                let place = place(at);
                floats[place] = value as f32;
                if !floats[place].is_finite() {
                    let index = unravel(place, &tensor.shape);
                    return Err(
                        tensor.error(path, format_args!("at index {index:?}, {}", unfit(value)))
                    );
                }
                largest = largest.max(value.abs());
            }
        }
        if tensor.dtype == Dtype::F64 {
            check_not_vanishing(largest).map_err(|cause| tensor.error(path, cause))?;
        }
        Ok(tensor)
    }

    fn widen(&self, bytes: &[u8], wide: &mut Vec<f64>) {
        fn each<const N: usize>(bytes: &[u8], wide: &mut Vec<f64>, read: impl Fn([u8; N]) -> f64) {
            wide.clear();
            wide.extend(bytes.as_chunks().0.iter().map(|&value| read(value)));
        }
        match self.tensor.dtype {
            _ if self.extended => each(bytes, wide, from_extended),
            Dtype::F16 => each(bytes, wide, |value| {
                f16::from_le_bytes(value).to_f64_const()
            }),
            Dtype::Bf16 => each(bytes, wide, |value| {
                bf16::from_le_bytes(value).to_f32().into()
            }),
            Dtype::F32 => each(bytes, wide, |value| f32::from_le_bytes(value).into()),
            _ => each(bytes, wide, f64::from_le_bytes),
        }
    }
}

/// Checks the limits and the pattern, allocates once, and has `decode` fill in each tensor.
pub(super) fn assemble(
    stored: &[Stored],
    path: &Path,
    pattern: Pattern,
    mut decode: impl FnMut(&Stored, &mut [f32]) -> Result<Tensor>,
) -> Result<TensorFile> {
    check_tensor_count(stored.len(), path)?;
    let found: Vec<&Tensor> = stored.iter().map(|stored| &stored.tensor).collect();
    let count = found
        .iter()
        .fold(0_usize, |sum, tensor| sum.saturating_add(tensor.count()));
    if count == 0 {
        return Err(Error::invalid(
            path.display(),
            "the file is empty of values",
        ));
    }
    if count > MAX_VALUES {
        let cause = format!("{count} values, and the limit is {MAX_VALUES}; split the model");
        return Err(Error::invalid(path.display(), cause));
    }
    let order = match pattern {
        Some((first, first_path)) => matching::order(&found, path, &first.tensors, first_path)?,
        None => (0..found.len()).collect(),
    };
    let mut values = zeroed(found.iter().map(|tensor| tensor.floats()).sum(), path)?;
    let mut start = 0;
    let mut tensors = Vec::with_capacity(order.len());
    for index in order {
        let end = start + found[index].floats();
        tensors.push(decode(&stored[index], &mut values[start..end])?);
        start = end;
    }
    Ok(TensorFile::new(tensors, values))
}

pub(super) fn check_tensor_count(count: usize, path: &Path) -> Result<()> {
    if count > MAX_TENSORS {
        let cause = format!("{count} tensors, and the limit is {MAX_TENSORS}");
        return Err(Error::invalid(path.display(), cause));
    }
    Ok(())
}

/// Compares the bytes of values that a header claims with those that follow it.
pub(super) fn check_size(claimed: u64, held: u64) -> std::result::Result<(), String> {
    let verdict = match claimed.cmp(&held) {
        std::cmp::Ordering::Equal => return Ok(()),
        std::cmp::Ordering::Greater => "it is cut off or damaged, so copy or save it again",
        std::cmp::Ordering::Less => "it is damaged, or several saves went into one file",
    };
    Err(format!(
        "the header claims {claimed} bytes of values and the file holds {held}; {verdict}"
    ))
}

/// Why `value`, which is not finite as an `f32`, cannot be sent.
pub(super) fn unfit(value: f64) -> String {
    if value.is_finite() {
        format!(
            "{value:e} is beyond 3.4e38, the range of the 32-bit floats that are sent; scale it down"
        )
    } else {
        format!("the value is {value}; only finite numbers can be sent")
    }
}

/// Refuses values that would all round to nothing in `f32`.
pub(super) fn check_not_vanishing(largest: f64) -> std::result::Result<(), String> {
    if largest > 0.0 && largest < f32::MIN_POSITIVE.into() {
        return Err(format!(
            "the largest value, {largest:e}, is below 1.2e-38, the range of the 32-bit floats \
             that are sent; scale the values up"
        ));
    }
    Ok(())
}

pub(super) fn damaged(path: &Path, error: &io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput => {
            Error::invalid(path.display(), format_args!("the file is damaged: {error}"))
        }
        _ => Error::reading(path, error),
    }
}

fn zeroed<T: Clone + Default>(count: usize, path: &Path) -> Result<Vec<T>> {
    let mut values = Vec::new();
    let too_many = |_| {
        Error::invalid(
            path.display(),
            format_args!("no memory for its {count} values"),
        )
    };
    values.try_reserve_exact(count).map_err(too_many)?;
    values.resize(count, T::default());
    Ok(values)
}

/// x87 extended precision: a 64-bit significand with its leading one, 15 bits of exponent, a sign.
fn from_extended(bytes: [u8; 16]) -> f64 {
    let bits = u128::from_le_bytes(bytes);
    let (significand, exponent) = (bits as u64, (bits >> 64) as i32 & 0x7fff);
    let size = match (exponent, significand >> 63) {
        (0, _) => 0.0,
        (_, 0) => f64::NAN,
        (0x7fff, _) if significand << 1 != 0 => f64::NAN,
        _ => significand as f64 / 2_f64.powi(63) * 2_f64.powi(exponent - 16383),
    };
    if bits >> 79 & 1 == 1 { -size } else { size }
}

fn unravel(mut place: usize, shape: &[usize]) -> Vec<usize> {
    let mut index = vec![0; shape.len()];
    for (index, side) in index.iter_mut().zip(shape).rev() {
        (*index, place) = (place % side, place / side);
    }
    index
}

/// Walks an array with its first index fastest, giving each value's row-major place.
struct ColumnMajor {
    /// The index, length and row-major stride of each axis.
    axes: Vec<(usize, usize, usize)>,
    place: usize,
}

impl ColumnMajor {
    fn new(shape: &[usize]) -> Self {
        let mut axes = vec![(0, 0, 0); shape.len()];
        let mut stride = 1_usize;
        for (axis, &side) in axes.iter_mut().zip(shape).rev() {
            *axis = (0, side, stride);
            stride = stride.saturating_mul(side);
        }
        Self { axes, place: 0 }
    }

    fn advance(&mut self) -> usize {
        let place = self.place;
        for (index, side, stride) in &mut self.axes {
            *index += 1;
            self.place += *stride;
            if index < side {
                break;
            }
            self.place -= *side * *stride;
            *index = 0;
        }
        place
    }
}
