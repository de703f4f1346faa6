//! `airsum replay`: the receiver, run again on a recording.

use std::path::{Path, PathBuf};

use airsum_formats::{atomic, tensor, text};
use serde::{Deserialize, Serialize};

use super::aggregate::{check_destination, count};
use super::output::Output;
use crate::model_file::{self, Dtype, ModelMean, Tensor, TensorFile, Treatment};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Example:
  airsum aggregate a.npy b.npy --out mean.npy --record capture
  airsum replay capture --out again.npy        the same bytes as mean.npy";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A folder that `--record` wrote
    #[arg(value_name = "DIR")]
    recording: PathBuf,
    /// Where to write the mean: .npy, .npz, .safetensors or .csv [default: only describe it]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<()> {
    let layout = Layout::load(&args.recording)?;
    if let Some(out) = &args.out {
        check_destination(out, &[])?;
    }
    let values = crate::replay(&args.recording)?;
    let model = match layout {
        Some(layout) => layout.fill(values, &args.recording)?,
        None => TensorFile::new(
            vec![Tensor::new("", vec![values.len()], Dtype::F32)],
            values,
        ),
    };
    if let Some(out) = &args.out {
        tensor::write(out, &model)?;
    }
    let parameters = model.values.len();
    let power: f64 = model
        .values
        .iter()
        .map(|&value| f64::from(value).powi(2))
        .sum();
    let rms = (power / parameters as f64).sqrt();
    let document = serde_json::json!({
        "out": args.out.as_ref().map(|out| out.to_string_lossy()),
        "parameters": parameters,
        "tensors": model.tensors.len(),
        "rms": rms,
    });
    args.output.show(&document, || {
        let decoded = format!("Decoded {} (rms {rms:.4e})", count(parameters, "parameter"));
        match &args.out {
            Some(out) => format!("{decoded} into {}", out.display()),
            None => format!("{decoded}; add --out FILE to save the mean"),
        }
    })
}

/// What turns a recording's flat mean back into the file that `aggregate` wrote.
#[derive(Serialize, Deserialize)]
pub(super) struct Layout {
    version: u32,
    model: TensorFile,
    /// For each tensor, its least value if it is a running variance.
    floors: Vec<Option<f32>>,
}

impl Layout {
    const FILE: &str = "tensors.json";
    const VERSION: u32 = 1;
    const MAX_BYTES: u64 = 1 << 30;

    pub fn save(mean: &ModelMean, folder: &Path) -> Result<()> {
        let mut model = TensorFile::new(mean.model.tensors.clone(), Vec::new());
        model.metadata.clone_from(&mean.model.metadata);
        model.columns.clone_from(&mean.model.columns);
        let floor = |treatment: &Treatment| match treatment {
            Treatment::Variance { floor, .. } => Some(*floor),
            _ => None,
        };
        let floors = mean.treatments.iter().map(floor).collect();
        let layout = Self {
            version: Self::VERSION,
            model,
            floors,
        };
        let path = folder.join(Self::FILE);
        Ok(atomic::write_with(path, |file| {
            Ok(serde_json::to_writer(file, &layout)?)
        })?)
    }

    /// A recording made through the library has no layout.
    fn load(folder: &Path) -> Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let path = folder.join(Self::FILE);
        if !path.exists() {
            return Ok(None);
        }
        let json = text::read_up_to(&path, Self::MAX_BYTES)?;
        let damaged = |error| Error::Input(format!("{} is damaged: {error}", path.display()));
        let Versioned { version } = serde_json::from_str(&json).map_err(damaged)?;
        if version > Self::VERSION {
            return Err(Error::Input(format!(
                "{} has version {version}, and this airsum reads up to version {}; upgrade airsum",
                path.display(),
                Self::VERSION
            )));
        }
        serde_json::from_str(&json).map(Some).map_err(damaged)
    }

    fn fill(self, mut values: Vec<f32>, folder: &Path) -> Result<TensorFile> {
        let Self {
            mut model, floors, ..
        } = self;
        let described = model.ranges().last().map_or(0, |(_, range)| range.end);
        if described != values.len() || floors.len() != model.tensors.len() {
            return Err(Error::Input(format!(
                "{} describes {described} parameters, and does not fit this recording of {}",
                folder.join(Self::FILE).display(),
                values.len()
            )));
        }
        for ((_, range), floor) in model.ranges().zip(floors) {
            if let Some(floor) = floor {
                model_file::raise_to(floor, &mut values[range]);
            }
        }
        model.values = values;
        Ok(model)
    }
}
