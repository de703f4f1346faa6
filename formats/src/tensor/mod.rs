//! Model files: .npy, .npz, .safetensors and CSV.
//!
//! Floats of every width stream into one flat `f32` vector, in row-major order, which is what the
//! link sends. Integer and boolean tensors are kept exactly, beside it.

mod csv_file;
mod decode;
mod dtype;
mod encode;
mod matching;
mod npy;
mod npz;
mod safetensors_file;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::quoted;
use crate::{Error, Result, atomic};
pub use dtype::Dtype;

/// The most values in one file.
pub const MAX_VALUES: usize = 1 << 30;
/// The most tensors in one file.
pub const MAX_TENSORS: usize = 100_000;

/// One tensor's description, and its values if they are not floats.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tensor {
    /// Empty for the one array of a .npy or CSV file.
    pub name: String,
    /// Empty for a scalar.
    pub shape: Vec<usize>,
    /// The type in the file.
    pub dtype: Dtype,
    /// An integer or boolean tensor's values, as row-major little-endian bytes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exact: Vec<u8>,
}

impl Tensor {
    /// Describes a tensor. One that is not of floats also needs its `exact` bytes.
    pub fn new(name: impl Into<String>, shape: Vec<usize>, dtype: Dtype) -> Self {
        Self {
            name: name.into(),
            shape,
            dtype,
            exact: Vec::new(),
        }
    }

    /// The number of values.
    pub fn count(&self) -> usize {
        self.shape
            .iter()
            .fold(1, |count, &side| count.saturating_mul(side))
    }

    /// How many of the values lie in [`TensorFile::values`]: all of them or none.
    pub fn floats(&self) -> usize {
        if self.dtype.is_float() {
            self.count()
        } else {
            0
        }
    }

    fn bytes(&self) -> u64 {
        (self.count() as u64).saturating_mul(self.dtype.width() as u64)
    }

    fn error(&self, path: &Path, cause: impl std::fmt::Display) -> Error {
        match self.name.as_str() {
            "" => Error::invalid(path.display(), cause),
            name => Error::invalid(
                format_args!("{}, tensor {}", path.display(), quoted(name)),
                cause,
            ),
        }
    }
}

/// The contents of a model file. Serde stores all of it but `values`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TensorFile {
    /// The tensors, in the file's order.
    pub tensors: Vec<Tensor>,
    /// The values of the float tensors, one tensor after another.
    #[serde(skip)]
    pub values: Vec<f32>,
    /// The free text of a .safetensors file.
    #[serde(default)]
    pub metadata: BTreeMap<String, String>,
    /// The header of a CSV file.
    #[serde(default)]
    pub columns: Vec<String>,
}

impl TensorFile {
    /// A file of `tensors`, whose floats are `values`.
    pub fn new(tensors: Vec<Tensor>, values: Vec<f32>) -> Self {
        Self {
            tensors,
            values,
            ..Self::default()
        }
    }

    /// Each tensor with its place in `values`, which is empty unless it holds floats.
    pub fn ranges(&self) -> impl Iterator<Item = (&Tensor, Range<usize>)> {
        self.tensors.iter().scan(0, |start: &mut usize, tensor| {
            let range = *start..start.saturating_add(tensor.floats());
            *start = range.end;
            Some((tensor, range))
        })
    }

    /// The values of the float tensor called `name`.
    pub fn get(&self, name: &str) -> Option<&[f32]> {
        let is_it = |tensor: &Tensor| tensor.name == name && tensor.dtype.is_float();
        self.values
            .get(self.ranges().find(|(tensor, _)| is_it(tensor))?.1)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Format {
    Npy,
    Npz,
    Safetensors,
    Csv,
}

impl Format {
    fn by_extension(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "npy" => Some(Self::Npy),
            "npz" => Some(Self::Npz),
            "safetensors" => Some(Self::Safetensors),
            "csv" | "tsv" | "txt" => Some(Self::Csv),
            _ => None,
        }
    }

    fn by_contents(start: &[u8]) -> Option<Self> {
        match start {
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Some(Self::Npy),
            [b'P', b'K', 3, 4, ..] => Some(Self::Npz),
            [_, _, _, _, 0, 0, 0, 0, b'{', ..] => Some(Self::Safetensors),
            _ => None,
        }
    }
}

const FORMATS: &str = ".npy, .npz, .safetensors or .csv";

/// Reads a model file. Every float in the result is finite.
pub fn read(path: impl AsRef<Path>) -> Result<TensorFile> {
    load(path.as_ref(), None)
}

/// Reads a file that must have the names and shapes of `first`, and puts its tensors in that order.
///
/// `first_path` names the first file in errors. Float widths and file formats may differ.
pub fn read_like(
    path: impl AsRef<Path>,
    first: &TensorFile,
    first_path: &Path,
) -> Result<TensorFile> {
    load(path.as_ref(), Some((first, first_path)))
}

/// The file that another must match, and its path.
type Pattern<'a> = Option<(&'a TensorFile, &'a Path)>;

fn load(path: &Path, pattern: Pattern) -> Result<TensorFile> {
    let failed = |error| Error::reading(path, &error);
    let refuse = |cause: &str| Err(Error::invalid(path.display(), cause));
    let about = fs::metadata(path).map_err(failed)?;
    if !about.is_file() {
        return refuse(&format!(
            "this is a folder or a device; name a {FORMATS} file"
        ));
    }
    if about.len() == 0 {
        return refuse("the file is empty");
    }
    let file = File::open(path).map_err(failed)?;
    let mut start = Vec::new();
    (&file).take(9).read_to_end(&mut start).map_err(failed)?;
    match Format::by_contents(&start).or_else(|| Format::by_extension(path)) {
        Some(Format::Npy) => npy::read(file, about.len(), path, pattern),
        Some(Format::Npz) => npz::read(file, about.len(), path, pattern),
        Some(Format::Safetensors) => safetensors_file::read(file, about.len(), path, pattern),
        Some(Format::Csv) => csv_file::read(path, pattern),
        None => refuse(&format!("not a {FORMATS} file")),
    }
}

/// Checks, without writing, that the format which `path`'s extension names can hold `tensors`.
pub fn check_writable(path: impl AsRef<Path>, tensors: &[Tensor]) -> Result<()> {
    output_format(path.as_ref(), tensors).map(drop)
}

fn output_format(path: &Path, tensors: &[Tensor]) -> Result<Format> {
    let cause = match (Format::by_extension(path), tensors) {
        (None, _) => format!("the name must end in {FORMATS}"),
        (Some(Format::Npy | Format::Csv), [] | [_, _, ..]) => format!(
            "this format holds one array, and there are {}; write .safetensors or .npz",
            tensors.len()
        ),
        (Some(Format::Csv), [tensor]) if tensor.shape.len() > 2 || !tensor.dtype.is_float() => {
            format!(
                "CSV holds a table of floats, and this is {} of shape {:?}; write .npy",
                tensor.dtype, tensor.shape
            )
        }
        (Some(format), _) => return Ok(format),
    };
    Err(Error::invalid(path.display(), cause))
}

/// Writes `file` atomically, in the format that `path`'s extension names.
///
/// Each tensor keeps its type, except that NumPy's formats have no bf16 and get f32. A value
/// beyond the range of f16 or bf16 is written as the type's largest.
pub fn write(path: impl AsRef<Path>, file: &TensorFile) -> Result<()> {
    let path = path.as_ref();
    let format = output_format(path, &file.tensors)?;
    let described = file.ranges().last().map_or(0, |(_, range)| range.end);
    if described != file.values.len() {
        let cause = format!(
            "{} values for tensors that hold {described}",
            file.values.len()
        );
        return Err(Error::invalid(path.display(), cause));
    }
    let is_short =
        |tensor: &&Tensor| !tensor.dtype.is_float() && tensor.exact.len() as u64 != tensor.bytes();
    if let Some(tensor) = file.tensors.iter().find(is_short) {
        return Err(tensor.error(path, "its values do not fill its shape"));
    }
    atomic::write_with(path, |out| match format {
        Format::Npy => npy::write(out, &file.tensors[0], &file.values),
        Format::Npz => npz::write(out, file),
        Format::Safetensors => safetensors_file::write(out, file),
        Format::Csv => csv_file::write(out, file, path),
    })
}
