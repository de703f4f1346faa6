use std::fmt;

use serde::{Deserialize, Serialize};

/// The type of a tensor's values in a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names are the usual ones")]
pub enum Dtype {
    F16,
    Bf16,
    F32,
    F64,
    Bool,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
}

/// Each type with its names in .safetensors and in NumPy, which has no bf16.
pub(super) const NAMES: [(Dtype, safetensors::Dtype, &str); 13] = [
    (Dtype::F16, safetensors::Dtype::F16, "f2"),
    (Dtype::Bf16, safetensors::Dtype::BF16, ""),
    (Dtype::F32, safetensors::Dtype::F32, "f4"),
    (Dtype::F64, safetensors::Dtype::F64, "f8"),
    (Dtype::Bool, safetensors::Dtype::BOOL, "b1"),
    (Dtype::I8, safetensors::Dtype::I8, "i1"),
    (Dtype::I16, safetensors::Dtype::I16, "i2"),
    (Dtype::I32, safetensors::Dtype::I32, "i4"),
    (Dtype::I64, safetensors::Dtype::I64, "i8"),
    (Dtype::U8, safetensors::Dtype::U8, "u1"),
    (Dtype::U16, safetensors::Dtype::U16, "u2"),
    (Dtype::U32, safetensors::Dtype::U32, "u4"),
    (Dtype::U64, safetensors::Dtype::U64, "u8"),
];

impl Dtype {
    /// Whether this is a floating-point type.
    pub fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::Bf16 | Self::F32 | Self::F64)
    }

    /// The bytes in one value.
    pub fn width(self) -> usize {
        self.in_safetensors().bitsize() / 8
    }

    pub(super) fn in_safetensors(self) -> safetensors::Dtype {
        NAMES[self as usize].1
    }

    pub(super) fn in_numpy(self) -> &'static str {
        NAMES[self as usize].2
    }
}

impl fmt::Display for Dtype {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}
