//! `airsum report`.

use super::output::Output;
use crate::{Error, Result};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    output: Output,
}

pub fn run(_args: Args) -> Result<()> {
    Err(Error::Run("`report` is not built yet".into()))
}

/// Writes `report.html` into the folder of a finished `train`, `compare` or `measure`.
#[allow(dead_code)]
pub fn write(_run_folder: &std::path::Path) -> Result<()> {
    Ok(())
}
