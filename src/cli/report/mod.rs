//! `airsum report`, and the report in each run folder. Both are built from stored files alone.

mod curves;
mod groups;
mod measurement;
mod radio;
mod training;

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use airsum_report::Report;

use super::aggregate::count;
use super::output::Output;
use crate::run::{self, REPORT, StoredRun};
use crate::{Error, Result};

const PLOTS: &str = "plots";

const EXAMPLES: &str = "\
Runs that differ only in their seed become one curve with a band. Curves are named by the settings in \
which they differ.

Examples:
  airsum report runs/equal runs/quadratic --out both.html
  airsum report sweep --title \"Accuracy against SNR\"       every run in the folder sweep/";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Folders that train, compare or measure wrote, or folders of such folders
    #[arg(required = true, value_name = "RUN", value_hint = clap::ValueHint::DirPath)]
    runs: Vec<PathBuf>,
    /// An .html file, or a folder for report.html [default: the one RUN given, else ./report.html]
    #[arg(short, long, value_name = "FILE|DIR")]
    out: Option<PathBuf>,
    /// The page's heading
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<()> {
    let folders: Vec<PathBuf> = args.runs.iter().flat_map(|path| runs_in(path, 3)).collect();
    let mut report = build(&folders)?;
    if let Some(title) = args.title {
        report.title = title;
    }
    let out = args.out.unwrap_or_else(|| match &args.runs[..] {
        [only] => only.join(""),
        _ => REPORT.into(),
    });
    let (page, plots) = destination(&out)?;
    report.write(&page, &plots)?;
    let plots = page.with_file_name(plots);
    let figures = report.figures().count();
    let document = serde_json::json!({
        "report": page.to_string_lossy(),
        "plots": plots.to_string_lossy(),
        "runs": folders.len(),
        "figures": figures,
    });
    args.output.show(&document, || {
        let [runs, figures] = [count(folders.len(), "run"), count(figures, "plot")];
        format!(
            "Wrote {} from {runs}, with {figures} as SVG and CSV in {}",
            page.display(),
            plots.display()
        )
    })
}

/// Writes `report.html` and its plots into the folder of a `train`, `compare` or `measure`.
pub fn write(run_folder: &Path) -> Result<()> {
    Ok(build(&[run_folder.to_owned()])?.write(&run_folder.join(REPORT), PLOTS)?)
}

/// The run folders up to `depth` levels under `path`. If there are none it is `path` itself,
/// which reading then accepts or explains.
fn runs_in(path: &Path, depth: usize) -> Vec<PathBuf> {
    let is_run = |path: &Path| path.join("run.json").exists();
    let mut found = Vec::new();
    if depth > 0 && !is_run(path) {
        let children = fs::read_dir(path).into_iter().flatten().flatten();
        found.extend(
            children
                .flat_map(|child| runs_in(&child.path(), depth - 1))
                .filter(|path| is_run(path)),
        );
        found.sort();
    }
    if found.is_empty() {
        found.push(path.to_owned());
    }
    found
}

/// The page and the name of the plots' folder beside it. Only an earlier report is replaced.
fn destination(out: &Path) -> Result<(PathBuf, String)> {
    let is_html =
        |end: &std::ffi::OsStr| end.eq_ignore_ascii_case("html") || end.eq_ignore_ascii_case("htm");
    let (page, plots) = match out.file_stem() {
        Some(stem) if out.extension().is_some_and(is_html) && !out.is_dir() => (
            out.to_owned(),
            format!("{}-{PLOTS}", stem.to_string_lossy()),
        ),
        _ if out.exists() && !out.is_dir() => return Err(in_the_way(out)),
        _ => (out.join(REPORT), PLOTS.to_owned()),
    };
    if page.exists() {
        let mut start = Vec::new();
        if page.is_file() {
            let _ = File::open(&page).and_then(|file| file.take(500).read_to_end(&mut start));
        }
        if !String::from_utf8_lossy(&start).contains(Report::SIGNATURE) {
            return Err(in_the_way(&page));
        }
    }
    Ok((page, plots))
}

fn in_the_way(path: &Path) -> Error {
    Error::Input(format!(
        "{} exists and is not an airsum report; give another --out",
        path.display()
    ))
}

fn build(folders: &[PathBuf]) -> Result<Report> {
    let (mut trainings, mut measurements) = (Vec::new(), Vec::new());
    let mut comparison = None;
    for folder in folders {
        let name = folder.display().to_string();
        match run::read(folder)? {
            StoredRun::Training(training) => trainings.push((name, *training)),
            StoredRun::Comparison { experiment, runs } => {
                trainings.extend(runs.into_iter().map(|run| (name.clone(), run)));
                comparison = Some(experiment).filter(|_| folders.len() == 1);
            }
            StoredRun::Measurement(measurement) => measurements.push((name, *measurement)),
        }
    }
    let groups = groups::gather(trainings, comparison.as_deref())?;
    let measurements = measurement::name_apart(measurements);
    let (title, subtitle) = match (folders.len(), &measurements[..]) {
        (1, [only]) => ("Link measurement", only.conditions()),
        (1, _) if comparison.is_some() => ("Comparison of schemes", training::conditions(&groups)),
        (1, _) => ("Training run", training::conditions(&groups)),
        (runs, _) => ("Overlay of runs", count(runs, "run folder")),
    };
    let mut report = Report::new(title, subtitle);
    report.footer = format!("airsum {}", env!("CARGO_PKG_VERSION"));
    report.sections.extend(training::sections(&groups));
    report.sections.extend(measurement::sections(&measurements));
    report.sections.extend(training::settings(&groups)?);
    Ok(report)
}

/// The multiplier and the name of the unit of time that suits the longest of `seconds`.
fn time_unit(seconds: impl IntoIterator<Item = f64>) -> (f64, &'static str) {
    match seconds.into_iter().fold(0.0, f64::max) {
        ..1e-6 => (1e9, "ns"),
        ..1e-3 => (1e6, "µs"),
        ..1.0 => (1e3, "ms"),
        _ => (1.0, "s"),
    }
}
