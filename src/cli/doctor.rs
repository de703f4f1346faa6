//! `airsum doctor`.

use super::output::Output;
use crate::{Error, Result};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    output: Output,
}

pub fn run(_args: Args) -> Result<()> {
    Err(Error::Run("`doctor` is not built yet".into()))
}
