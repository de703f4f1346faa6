//! One process for each radio host.

use super::output::Output;
use crate::{Error, Result};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run the server of a testbed that spans hosts
    Server(Args),
    /// Run one client of a testbed that spans hosts
    Client(Args),
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    output: Output,
}

pub fn run(_command: Command) -> Result<()> {
    Err(Error::Run("`server` and `client` are not built yet".into()))
}
