//! `airsum doctor`: each radio's start-up, then its noise floor, then a few rounds over the air.

mod noise;
mod rounds;

use airsum_radio::{Check, Radio, Verdict};
use serde::Serialize;

use super::flags::{AirFlags, SnrFlag};
use super::output::Output;
use crate::link::air::{Medium, Radios, simulate};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  airsum doctor --air bench.toml                     only listens, unless the file allows more
  airsum doctor --air bench.toml --allow-transmit    also checks level, clipping and phase

Exit status: 0 if no check fails, 1 if one does, 2 for a file that cannot be read.";

/// Clients of a scenario, which does not say how many there are.
const SIMULATED_CLIENTS: usize = 4;
const DEFAULT_SNR_DB: f64 = 20.0;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("air", |air| {
    air.required(true).help("A hardware file, or a scenario's name or file")
}))]
pub struct Args {
    #[command(flatten)]
    air: AirFlags,
    #[command(flatten)]
    snr: SnrFlag,
    #[command(flatten)]
    output: Output,
}

#[derive(Serialize)]
struct Report<'a> {
    air: &'a str,
    /// Whether no check failed.
    passed: bool,
    checks: &'a [Check],
}

pub fn run(args: Args) -> Result<()> {
    let air = args.air.air();
    let (medium, _) = Medium::resolve(air, &args.air.options(), args.air.seed())?;
    let Medium::Waveform(radios) = medium else {
        return Err(Error::Input(format!(
            "{air} has no radios to check; give a hardware file or a scenario"
        )));
    };
    let mut checks = Vec::new();
    match examine(&args, &radios, &mut checks) {
        Err(error @ Error::Input(_)) if checks.is_empty() => return Err(error),
        Err(error) if failures(&checks) == 0 => {
            let check = Check::new("link", "sum", error.to_string());
            checks.push(check.fail(
                "check the cables, the gains, and that each reference is cabled as the file says",
            ));
        }
        _ => {}
    }
    let failed = failures(&checks);
    let report = Report {
        air,
        passed: failed == 0,
        checks: &checks,
    };
    args.output.show(&report, || describe(&checks))?;
    if failed > 0 {
        let all = checks.len();
        return Err(Error::Run(format!(
            "{air}: {failed} of {all} checks failed"
        )));
    }
    Ok(())
}

fn failures(checks: &[Check]) -> usize {
    checks.iter().filter(|c| c.verdict == Verdict::Fail).count()
}

fn examine(args: &Args, radios: &Radios, checks: &mut Vec<Check>) -> Result<()> {
    let (seed, flag) = (args.air.seed(), args.air.allow_transmit);
    let (mut opened, may_transmit) = match radios {
        Radios::Real(hardware) => (
            hardware.inspect(seed, flag, checks)?,
            flag || hardware.allows_transmit(),
        ),
        Radios::Simulated(scenario) => {
            let air = simulate(scenario, SIMULATED_CLIENTS, seed)?;
            let clients = (0..air.clients()).map(|client| air.client(client));
            let all = std::iter::once(air.server()).chain(clients);
            (all.map(|r| Box::new(r) as Box<dyn Radio>).collect(), true)
        }
    };
    let floor_dbfs = noise::check(&mut opened, checks)?;
    let bounds: Vec<_> = opened.iter().map(|r| r.capabilities().clone()).collect();
    // The link opens the radios for itself.
    drop(opened);
    if !may_transmit {
        let check = Check::new("link", "sum", "not checked, as transmitting is not allowed");
        checks.push(check.warn(
            "check the attenuators and your licence for the band, then pass --allow-transmit",
        ));
    } else if failures(checks) == 0 {
        let snr_db = args.snr.snr_db.unwrap_or(DEFAULT_SNR_DB);
        rounds::check(&mut args.air.open()?, &bounds, floor_dbfs, snr_db, checks)?;
    }
    Ok(())
}

/// The checks under their radios, each remedy below its finding.
fn describe(checks: &[Check]) -> String {
    let mut radios: Vec<&str> = Vec::new();
    for check in checks {
        if !radios.contains(&check.radio.as_str()) {
            radios.push(&check.radio);
        }
    }
    let mut text = String::new();
    for radio in radios {
        text += &format!("{radio}\n");
        for check in checks.iter().filter(|check| check.radio == radio) {
            let verdict = match check.verdict {
                Verdict::Pass => "ok",
                Verdict::Warn => "WARN",
                _ => "FAIL",
            };
            text += &format!("  {verdict:4}  {:8}  {}\n", check.check, check.found);
            if let Some(remedy) = &check.remedy {
                text += &format!("{:18}-> {remedy}\n", "");
            }
        }
    }
    text
}
