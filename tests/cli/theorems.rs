//! The three theorems on the `convex` preset.

use serde_json::Value;

use crate::shell::{Shell, assert_near, number};

const SEEDS: usize = 8;

/// The theorems speak of expectations, so this is a figure's mean over the seeds, round by round.
fn mean_curve(runs: &[Vec<Value>], key: &str) -> Vec<f64> {
    let mean = |round: usize| {
        runs.iter().map(|run| number(&run[round][key])).sum::<f64>() / runs.len() as f64
    };
    (0..runs[0].len()).map(mean).collect()
}

/// The least-squares slope of log(curve) against log(round), over the last decade of rounds.
fn slope(curve: &[f64]) -> f64 {
    let points = curve.iter().zip(1..).skip(curve.len() / 10);
    let (x, y): (Vec<f64>, Vec<f64>) = points
        .map(|(value, round)| (f64::from(round).ln(), value.ln()))
        .unzip();
    let centre = x.iter().sum::<f64>() / x.len() as f64;
    let covariance: f64 = x.iter().zip(y).map(|(x, y)| (x - centre) * y).sum();
    covariance / x.iter().map(|x| (x - centre).powi(2)).sum::<f64>()
}

/// Checks the theorem's schedule, and gives the slope under constant noise.
fn check(flags: &str) -> f64 {
    let shell = Shell::new();
    shell.succeed(&format!(
        "compare convex --schemes quadratic,equal --seeds {SEEDS} {flags} --out run"
    ));
    let runs = |scheme: &str| -> Vec<_> {
        (0..SEEDS)
            .map(|seed| shell.rounds(&format!("run/schemes/{scheme}/seed-{seed}")))
            .collect()
    };
    let scheduled = runs("quadratic");
    let distance = mean_curve(&scheduled, "distance_squared");
    assert_near(slope(&distance), -1.0, 0.15);
    let bound = mean_curve(&scheduled, "bound");
    assert!(
        distance
            .iter()
            .zip(&bound)
            .all(|(distance, bound)| distance < bound)
    );

    slope(&mean_curve(&runs("equal"), "distance_squared"))
}

#[test]
fn theorem_1_holds_for_model_upload_by_all_clients() {
    let constant = check("--clients 10 --clients-per-round 10 --upload model");
    assert!(constant > 0.0, "constant noise converges: {constant}");
}

#[test]
fn theorem_2_holds_for_model_upload_by_some() {
    let constant = check("--clients 10 --clients-per-round 4 --upload model");
    assert!(constant > 0.0, "constant noise converges: {constant}");
}

/// The downlink's noise reaches the model only through a gradient here, so on this task even
/// constant noise converges, and its slope is not checked.
#[test]
fn theorem_3_holds_for_differential_upload() {
    check("--clients 10 --clients-per-round 4 --upload differential");
}
