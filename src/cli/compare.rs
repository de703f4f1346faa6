//! `airsum compare`.

use airsum_learning::Upload;

use super::destination::{FolderFlags, ResumeFlag, conclude};
use super::flags::choice;
use super::output::{Output, Table, duration, percent, significant};
use super::progress::Progress;
use super::settings::{ExperimentFlags, LAWS, UPLOADS, overwrite, warn_of_range};
use super::train::{Status, heading, mishaps};
use crate::{Comparison, Experiment, PowerLaw, Result, Scheme, SchemeResult};

const EXAMPLES: &str = "\
Examples:
  airsum compare                                    noise-free, equal and quadratic on the digits
  airsum compare --seeds 5 --air additive --snr-db 0
  airsum compare --power-law equal,log,linear,quadratic --upload model,differential
  airsum compare --schemes equal,quadratic,diversity,equal+differential";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// How many seeds to average over, counting up from --seed
    #[arg(long, value_name = "N")]
    seeds: Option<usize>,
    /// The schemes: noise-free, a law, diversity or combined, each with +model or +differential
    /// if it needs its own upload [default: noise-free,equal,quadratic]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    schemes: Vec<Scheme>,
    /// The laws to set beside noise-free, in place of --schemes
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        conflicts_with = "schemes"
    )]
    #[arg(value_parser = choice::<PowerLaw>(LAWS))]
    power_law: Vec<PowerLaw>,
    /// What clients send; with both, each scheme runs with each
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = choice::<Upload>(UPLOADS))]
    upload: Vec<Upload>,
    #[command(flatten)]
    settings: ExperimentFlags,
    #[command(flatten)]
    folder: FolderFlags,
    #[command(flatten)]
    resume: ResumeFlag,
    #[command(flatten)]
    output: Output,
}

impl Args {
    fn choose_schemes(&self, experiment: &mut Experiment) {
        let compare = &mut experiment.compare;
        overwrite(&mut compare.seeds, self.seeds);
        if !self.schemes.is_empty() {
            compare.schemes.clone_from(&self.schemes);
        } else if !self.power_law.is_empty() {
            let laws = self.power_law.iter().map(|&law| law.into());
            compare.schemes = [Scheme::NOISE_FREE].into_iter().chain(laws).collect();
        }
        match self.upload[..] {
            [] => {}
            [upload] => experiment.training.upload = upload,
            _ => {
                let mut crossed = Vec::new();
                for &upload in &self.upload {
                    for scheme in compare
                        .schemes
                        .iter()
                        .map(|scheme| scheme.or_upload(upload))
                    {
                        if !crossed.contains(&scheme) {
                            crossed.push(scheme);
                        }
                    }
                }
                compare.schemes = crossed;
            }
        }
    }
}

pub fn run(args: Args) -> Result<()> {
    let name = args.settings.folder_name("compare");
    let resumed = args.folder.resumed("compare", &args.settings, args.resume);
    let experiment = args.settings.resolve(resumed.as_deref(), |experiment| {
        args.choose_schemes(experiment)
    })?;
    let folder = args.folder.reserve(&name, resumed)?;
    let schemes = experiment.compare.run_order();
    warn_of_range(
        schemes
            .iter()
            .map(|scheme| scheme.apply(&experiment, experiment.seed)),
    )?;

    let rounds = experiment.training.rounds;
    let runs = schemes.len() * experiment.compare.seeds;
    let mut progress = Progress::new((runs * rounds) as u64, "rounds");
    let mut status = Status::default();
    let comparison = crate::compare(&experiment, Some(&folder), |scheme, seed, record| {
        let place = schemes.iter().take_while(|&&other| other != scheme).count();
        let runs_done = (seed - experiment.seed) as usize * schemes.len() + place;
        let status = format!("{scheme}, seed {seed}: {}", status.after(record));
        progress.reach((runs_done * rounds + record.round) as u64, status);
    })?;
    drop(progress);
    conclude(&folder, args.output, &comparison, || {
        describe(&experiment, &comparison)
    })
}

/// A column's title, and its cell for a scheme that has the figure.
type Column = (&'static str, fn(&SchemeResult) -> Option<String>);

const COLUMNS: [Column; 10] = [
    ("scheme", |result| Some(result.scheme.to_string())),
    ("accuracy", |result| {
        let mean = result.mean.final_accuracy?;
        Some(match result.final_accuracy_std {
            Some(std) => format!("{:.1} ± {}", 100.0 * mean, percent(std)),
            None => percent(mean),
        })
    }),
    ("paper", |result| result.paper_accuracy.map(percent)),
    ("of noise-free", |result| {
        result.share_of_noise_free.map(percent)
    }),
    ("distance²", |result| {
        result.mean.final_distance_squared.map(significant)
    }),
    ("theorem's bound", |result| {
        result.mean.final_bound.map(significant)
    }),
    ("uplink energy", |result| spent(result.mean.uplink_energy)),
    ("downlink energy", |result| {
        spent(result.mean.downlink_energy)
    }),
    ("overhead", |result| spent(result.mean.overhead_energy)),
    ("airtime", |result| spent(result.mean.airtime_s)),
];

fn spent(seconds: f64) -> Option<String> {
    (seconds > 0.0).then(|| duration(seconds))
}

fn describe(experiment: &Experiment, comparison: &Comparison) -> String {
    let results = &comparison.schemes;
    let is_filled = |column: &&Column| results.iter().any(|result| column.1(result).is_some());
    let columns: Vec<&Column> = COLUMNS.iter().filter(is_filled).collect();
    let mut table = Table::new(columns.iter().map(|column| column.0));
    for result in results {
        table.row(
            columns
                .iter()
                .map(|column| column.1(result).unwrap_or_else(|| "-".into())),
        );
    }
    let seeds = match comparison.seeds[..] {
        [seed] => format!("seed {seed}"),
        ref seeds => format!("mean ± standard deviation of {} seeds", seeds.len()),
    };
    let mut text = format!("{}; {seeds}\n\n{table}", heading(experiment));
    text += "\nScores are means of the last ten rounds. Energy is time at one radio's full power: the payload's\nin each direction, and apart from it the overhead of beacons, pilots and probes.";
    for result in results {
        text.extend(mishaps(&result.mean).map(|mishaps| format!("\n{}: {mishaps}", result.scheme)));
    }
    text
}
