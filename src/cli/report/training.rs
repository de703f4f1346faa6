//! The sections on training runs.

use airsum_report::{Section, Table};

use super::groups::Group;
use super::{curves, radio};
use crate::Result;
use crate::cli::aggregate::count;
use crate::cli::output::{db, duration, percent, significant};
use crate::run::Summary;
use crate::statistics::{mean, spread};

pub(super) fn sections(groups: &[Group]) -> Vec<Section> {
    if groups.is_empty() {
        return Vec::new();
    }
    let conditions = conditions(groups);
    let mut learning = Section::new("Learning");
    learning.warnings = groups.iter().flat_map(warnings).collect();
    learning.tables.push(results(groups));
    for figure in curves::learning(groups) {
        learning.figure(figure.subtitle(&conditions));
    }

    let on_air: Vec<&Group> = groups
        .iter()
        .filter(|group| !group.is_noise_free())
        .collect();
    let airtimes = on_air.iter().map(|group| {
        let totals = totals(group);
        (
            group.name.clone(),
            totals.uplink_airtime_s,
            totals.turns_airtime_s,
        )
    });
    let airtime = radio::airtime(
        "airtime",
        "Uplink airtime of the whole run",
        airtimes.collect(),
    );
    let mut link = Section::new("The link");
    for figure in curves::link(&on_air).into_iter().chain([airtime]) {
        link.figure(figure.subtitle(&conditions));
    }
    vec![learning, link]
}

/// Each group's experiment file, as it was run.
pub(super) fn settings(groups: &[Group]) -> Result<Option<Section>> {
    let mut section = Section::new("Settings");
    for group in groups {
        let seeds: Vec<String> = group
            .runs
            .iter()
            .map(|run| run.experiment.seed.to_string())
            .collect();
        let title = format!("{} (seed {})", group.name, seeds.join(", "));
        section
            .listings
            .push((title, group.experiment().to_toml()?));
    }
    Ok((!groups.is_empty()).then_some(section))
}

/// What the groups have in common, for the line under each figure's title.
pub(super) fn conditions(groups: &[Group]) -> String {
    let shared = |of: &dyn Fn(&Group) -> Option<String>| {
        let mut values = groups.iter().filter_map(of);
        values
            .next()
            .filter(|first| values.all(|other| other == *first))
    };
    let on_air = |group: &Group, text: String| (!group.is_noise_free()).then_some(text);
    let parts = [
        shared(&|group| {
            Some(
                toml::Value::try_from(&group.experiment().data)
                    .ok()?
                    .get("set")?
                    .as_str()?
                    .to_owned(),
            )
        }),
        shared(&|group| on_air(group, radio::air_name(&group.experiment().air))),
        shared(&|group| {
            let experiment = group.experiment();
            // The theorems set the noise themselves.
            on_air(group, format!("{} dB", experiment.snr_db))
                .filter(|_| experiment.training.theorem.is_none())
        }),
        shared(&|group| {
            let training = &group.experiment().training;
            Some(format!(
                "{} of {} clients a round",
                training.clients_per_round, training.clients
            ))
        }),
        shared(&|group| Some(count(group.runs.len(), "seed"))),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(" · ")
}

/// The mean result of the finished runs, or else the sums of the unfinished so far.
fn totals(group: &Group) -> Summary {
    let mut summaries = group.summaries();
    if summaries.is_empty() {
        for run in &group.runs {
            let mut so_far = Summary::default();
            run.rounds.iter().for_each(|record| so_far.add(record));
            summaries.push(so_far);
        }
    }
    Summary::mean(&summaries)
}

fn warnings(group: &Group) -> Vec<String> {
    let (name, totals) = (&group.name, totals(group));
    let unfinished = group.runs.iter().filter(|run| run.summary.is_none());
    let mut warnings: Vec<String> = unfinished
        .map(|run| {
            format!(
                "{name}, seed {}, has not finished ({} so far). It is in the curves, but not in the final scores.",
                run.experiment.seed,
                count(run.rounds.len(), "round")
            )
        })
        .collect();
    if totals.shortfall_rounds > 0 {
        warnings.push(format!(
            "{name}: in {} the radios fell short of the gain asked, by up to {}.",
            count(totals.shortfall_rounds, "round"),
            db(totals.max_shortfall_db)
        ));
    }
    if totals.dropped_uploads > 0 {
        warnings.push(format!(
            "{name}: {} did not get through.",
            count(totals.dropped_uploads, "upload")
        ));
    }
    warnings
}

fn results(groups: &[Group]) -> Table {
    type Cell = fn(&Group, &Summary) -> Option<String>;
    fn time(seconds: f64) -> Option<String> {
        (seconds > 0.0).then(|| duration(seconds))
    }
    let columns: [(&str, Cell); 12] = [
        ("Run", |group, _| Some(group.name.clone())),
        ("Final accuracy", |group, _| accuracy(group)),
        ("Paper", |group, _| group.paper_accuracy.map(percent)),
        ("Final distance²", |_, sum| {
            sum.final_distance_squared.map(significant)
        }),
        ("Bound", |_, sum| sum.final_bound.map(significant)),
        ("Final loss", |_, sum| sum.final_loss.map(significant)),
        ("Rounds", |_, sum| Some(sum.rounds.to_string())),
        ("Seeds", |group, _| Some(group.runs.len().to_string())),
        ("Uplink energy", |_, sum| time(sum.uplink_energy)),
        ("Downlink energy", |_, sum| time(sum.downlink_energy)),
        ("Uplink airtime", |_, sum| time(sum.uplink_airtime_s)),
        ("Taking turns", |_, sum| time(sum.turns_airtime_s)),
    ];
    let rows: Vec<_> = groups.iter().map(|group| (group, totals(group))).collect();
    let is_used =
        |(_, cell): &(&str, Cell)| rows.iter().any(|(group, sum)| cell(group, sum).is_some());
    let columns: Vec<_> = columns.into_iter().filter(is_used).collect();
    let mut table = Table::new(
        columns.iter().map(|column| column.0),
        "Final figures are means over the last ten rounds, and ± is the standard deviation over \
         seeds. Energy is the payload's, as time at one radio's full power.",
    );
    for (group, sum) in &rows {
        let cells = columns
            .iter()
            .map(|(_, cell)| cell(group, sum).unwrap_or_else(|| "-".into()));
        table.row(Some(group.colour), cells);
    }
    table
}

fn accuracy(group: &Group) -> Option<String> {
    let shares: Vec<f64> = group.final_accuracies().collect();
    let centre = mean(shares.iter().copied())?;
    Some(match spread(&shares) {
        Some(spread) => format!("{:.1} ± {}", 100.0 * centre, percent(spread)),
        None => percent(centre),
    })
}
