//! The figures of training runs.

use std::collections::BTreeMap;

use airsum_report::{Axis, Colour, Figure, Mark, Series};

use super::groups::{self, Group};
use super::time_unit;
use crate::cli::output::percent;
use crate::run::RoundRecord;
use crate::statistics::mean;

const BAND: &str = "Lines are means over seeds, and bands their range.";

/// The mean of the values at each x, with a band over their range if there are several.
pub(super) fn with_spread(name: &str, colour: Colour, values: &[(f64, Vec<f64>)]) -> Series {
    let centre = |values: &[f64]| mean(values.iter().copied()).unwrap_or(f64::NAN);
    let series = Series::new(
        name,
        colour,
        values.iter().map(|(x, values)| (*x, centre(values))),
    );
    if values.iter().all(|(_, values)| values.len() < 2) {
        return series;
    }
    series.with_band(
        values
            .iter()
            .map(|(_, values)| range(values.iter().copied()))
            .collect(),
    )
}

/// The least and the greatest, or NaN where there are none.
pub(super) fn range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::NAN, f64::NAN), |(low, high), value| {
        (low.min(value), high.max(value))
    })
}

/// One quantity by round. `of` also gets a running total of its own, which starts at 0 in each run.
fn by_round(group: &Group, of: impl Fn(&RoundRecord, &mut f64) -> Option<f64>) -> Series {
    let mut rounds: BTreeMap<usize, Vec<f64>> = BTreeMap::new();
    for run in &group.runs {
        let mut total = 0.0;
        for record in &run.rounds {
            if let Some(value) = of(record, &mut total) {
                rounds.entry(record.round).or_default().push(value);
            }
        }
    }
    let rounds: Vec<_> = rounds
        .into_iter()
        .map(|(round, values)| (round as f64, values))
        .collect();
    with_spread(&group.name, group.colour, &rounds)
}

fn each(groups: &[&Group], of: impl Fn(&RoundRecord) -> Option<f64>) -> Vec<Series> {
    groups
        .iter()
        .map(|group| by_round(group, |record, _| of(record)))
        .collect()
}

fn marked(series: Vec<Series>, mark: Mark, role: &str) -> Vec<Series> {
    series
        .into_iter()
        .map(|one| one.marked(mark, role).with_band(Vec::new()))
        .collect()
}

fn rounds() -> Axis {
    Axis::new("Round").whole().including(0.0)
}

pub(super) fn learning(groups: &[Group]) -> Vec<Figure> {
    let all: Vec<&Group> = groups.iter().collect();
    let band = if groups.iter().any(|group| group.runs.len() > 1) {
        BAND
    } else {
        ""
    };

    let mut accuracy = each(&all, |record| record.accuracy.map(|share| 100.0 * share));
    for (series, group) in accuracy.iter_mut().zip(groups) {
        let score = mean(group.final_accuracies());
        series.note = score.map_or(String::new(), |score| format!("({})", percent(score)));
    }
    let is_classifier = accuracy.iter().any(|one| !one.points.is_empty());
    let y = Axis::new("Test accuracy (%)");
    let caption = format!("The legend gives the final accuracy. {band}");
    let whole = Figure::plot(
        "accuracy",
        "Accuracy by round",
        rounds(),
        y.clone().including(0.0).including(100.0),
        accuracy,
    );
    let mut figures = vec![whole.caption(caption)];

    // Schemes often end a point or two apart, which the whole range hides.
    let records = groups
        .iter()
        .flat_map(|group| &group.runs)
        .flat_map(|run| &run.rounds);
    let last = records.map(|record| record.round).max().unwrap_or(0);
    if last >= 30 {
        let late = each(&all, |record| {
            Some(100.0 * record.accuracy?).filter(|_| 10 * record.round >= 7 * last)
        });
        let x = Axis::new("Round").whole();
        figures.push(
            Figure::plot("accuracy-late", "Accuracy in the last rounds", x, y, late).caption(band),
        );
    }

    let mut distance = each(&all, |record| record.distance_squared);
    let bounds = each(&all, |record| record.bound);
    if bounds
        .windows(2)
        .all(|pair| pair[0].points == pair[1].points)
    {
        let shared =
            |one: &Series| Series::new("the theorem's bound", Colour::BLACK, one.points.clone());
        distance.extend(
            bounds
                .first()
                .map(|one| shared(one).marked(Mark::Dashed, "")),
        );
    } else {
        distance.extend(marked(bounds, Mark::Dashed, "the theorem's bound"));
    }
    let (x, y) = (
        Axis::new("Round").whole().log(),
        Axis::new("Squared distance ‖w − w*‖²").log(),
    );
    let caption = format!(
        "The bound is on the mean, and holds only under the theorem's noise schedule. {band}"
    );
    figures
        .push(Figure::plot("distance", "Distance to the optimum", x, y, distance).caption(caption));

    let unit = if is_classifier {
        " (cross-entropy, nats)"
    } else {
        ""
    };
    for (stem, name, loss) in [
        (
            "loss",
            if is_classifier { "Test loss" } else { "Loss" },
            each(&all, |record| record.loss),
        ),
        (
            "training-loss",
            "Clients' training loss",
            each(&all, |record| record.training_loss),
        ),
    ] {
        if stem == "training-loss" && !is_classifier {
            continue;
        }
        let (low, high) = range(loss.iter().flat_map(|one| &one.points).map(|point| point.1));
        let mut y = Axis::new(format!("Loss{unit}"));
        y.log = low > 0.0 && high > 10.0 * low;
        figures.push(Figure::plot(stem, name, rounds(), y, loss).caption(band));
    }

    let keys = groups.iter().flat_map(|group| &group.varied);
    let keys: std::collections::BTreeSet<&str> = keys.map(|(key, _)| key.as_str()).collect();
    let sweeps = keys
        .into_iter()
        .filter_map(|key| against_setting(groups, key, band));
    sweeps.chain(figures).collect()
}

/// Final accuracy against a setting that a sweep gave several numbers.
fn against_setting(groups: &[Group], key: &str, band: &str) -> Option<Figure> {
    let setting =
        |group: &Group| groups::number(&group.varied.iter().find(|(name, _)| name == key)?.1);
    let accuracies = |group: &Group| -> Vec<f64> {
        group
            .final_accuracies()
            .map(|share| 100.0 * share)
            .collect()
    };
    let mut names: Vec<String> = Vec::new();
    let mut lines: Vec<Vec<(f64, Vec<f64>)>> = Vec::new();
    for (group, x) in groups
        .iter()
        .filter_map(|group| Some((group, setting(group)?)))
    {
        let name = group.name_without(key);
        let line = names
            .iter()
            .position(|known| *known == name)
            .unwrap_or_else(|| {
                names.push(name);
                lines.push(Vec::new());
                lines.len() - 1
            });
        lines[line].push((x, accuracies(group)));
    }
    lines.iter().find(|line| line.len() > 1)?;
    let (least, most) = range(groups.iter().filter_map(setting));
    let mut series = Vec::new();
    for group in groups
        .iter()
        .filter(|group| group.is_noise_free() && setting(group).is_none())
    {
        let level = mean(accuracies(group)).unwrap_or(f64::NAN);
        series.push(
            Series::new(
                &group.name,
                Colour::REFERENCE,
                [(least, level), (most, level)],
            )
            .marked(Mark::Dashed, ""),
        );
    }
    for (index, (name, line)) in names.iter().zip(&mut lines).enumerate() {
        line.sort_by(|a, b| a.0.total_cmp(&b.0));
        series.push(
            with_spread(name, Colour::nth(index, names.len()), line).marked(Mark::LineWithDots, ""),
        );
    }
    let (what, x) = match key {
        "snr_db" => ("SNR", Axis::new("SNR for each client at equal power (dB)")),
        _ if least > 0.0 && most >= 30.0 * least => (key, Axis::new(key).log()),
        _ => (key, Axis::new(key)),
    };
    let (stem, title) = (
        format!("accuracy-by-{key}"),
        format!("Final accuracy against {what}"),
    );
    Some(Figure::plot(&stem, &title, x, Axis::new("Final accuracy (%)"), series).caption(band))
}

pub(super) fn link(groups: &[&Group]) -> Vec<Figure> {
    let snr = [
        marked(
            each(groups, |record| record.target_snr_db),
            Mark::Dashed,
            "asked",
        ),
        marked(each(groups, |record| record.snr_db), Mark::Line, "true"),
        marked(
            each(groups, |record| record.estimated_snr_db),
            Mark::Rings,
            "estimated",
        ),
    ];
    let snr = Figure::plot(
        "snr",
        "Uplink SNR",
        rounds(),
        Axis::new("SNR (dB)"),
        snr.concat(),
    )
    .caption(
        "The SNR is asked for each client, and the others are those of the sum. Where K clients \
         send nearly the same model, the sum lies 10·log10(K) dB higher.",
    );

    let gain = each(groups, |record| Some(record.gain_db));
    let y = Axis::new("Gain over equal power (dB)")
        .including(-1.0)
        .including(1.0);
    let gain = Figure::plot("gain", "Uplink gain", rounds(), y, gain)
        .caption("For each transmission, as far as the radios reached it.");

    let totals = groups.iter().flat_map(|group| &group.runs);
    let (factor, unit) =
        time_unit(totals.map(|run| run.rounds.iter().map(|record| record.energy).sum()));
    let cumulative = |of: fn(&RoundRecord) -> f64| -> Vec<Series> {
        let add = |record: &RoundRecord, total: &mut f64| {
            *total += factor * of(record);
            Some(*total).filter(|&total| total > 0.0)
        };
        groups.iter().map(|group| by_round(group, add)).collect()
    };
    let energy = [
        marked(
            cumulative(|record| record.uplink_energy),
            Mark::Line,
            "uplink",
        ),
        marked(
            cumulative(|record| record.downlink_energy),
            Mark::Dashed,
            "downlink",
        ),
    ];
    let y = Axis::new(format!("Energy ({unit} at one radio's full power)")).including(0.0);
    let energy = Figure::plot(
        "energy",
        "Cumulative payload energy",
        rounds(),
        y,
        energy.concat(),
    )
    .caption("Summed over the samples sent, without beacons, pilots and probes.");

    let mut figures = vec![snr, gain, energy];
    let repeats = each(groups, |record| Some(record.uplink_repeats.into()));
    if repeats
        .iter()
        .flat_map(|one| &one.points)
        .any(|point| point.1 > 1.0)
    {
        let y = Axis::new("Transmissions in a round").whole().including(0.0);
        figures.push(Figure::plot(
            "repeats",
            "Uplink repeats",
            rounds(),
            y,
            repeats,
        ));
    }
    figures
}
