//! `airsum presets`.

use serde_json::json;

use super::output::{Output, Table};
use crate::{Experiment, Result};

const EXAMPLES: &str = "\
Examples:
  airsum presets
  airsum presets digits > mine.toml                 a file to start from";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The preset to print
    name: Option<String>,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<()> {
    if let Some(name) = &args.name {
        let text = Experiment::preset_text(name)?;
        return args.output.show(&Experiment::load(name)?, || text);
    }
    let mut table = Table::new(["preset", "description"]);
    let mut presets = Vec::new();
    for (name, _) in Experiment::presets() {
        let description = Experiment::load(name)?.description;
        table.row([name, &description]);
        presets.push(json!({ "name": name, "description": description }));
    }
    args.output.show(&json!({ "presets": presets }), || table)
}
