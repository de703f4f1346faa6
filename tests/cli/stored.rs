//! Files of version 1, which every later release must open. Never regenerate `version-1/`.

use std::fs;
use std::path::Path;

use airsum::run::{self, StoredRun};

use crate::shell::{Shell, assert_near, column, number, tree};

fn with_fixtures() -> Shell {
    let shell = Shell::new();
    for (name, contents) in tree(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/version-1"))
    {
        if let Some(contents) = contents {
            shell.write(name.to_str().unwrap(), contents);
        }
    }
    shell
}

#[test]
fn an_experiment_with_every_key_plans_the_same() {
    let plan = with_fixtures().json("plan experiment.toml");
    let rounds = plan["rounds"].as_array().unwrap();
    assert_eq!(plan["parameters"], 64 * 6 + 6 + 6 * 10 + 10);
    assert_eq!(
        column(rounds, "downlink_repeats"),
        [4, 4, 6, 6].map(f64::from)
    );
    assert_near(number(&rounds[0]["downlink_power"]), 3.0 / 4.5 / 2.0, 1e-12);
}

#[test]
fn a_killed_run_resumes_from_its_checkpoint() {
    let shell = with_fixtures();
    let log = fs::read_to_string(shell.path("killed/rounds.jsonl")).unwrap();
    assert!(!log.ends_with('\n'), "the fixture's last line is torn");
    // A mark on the round that the checkpoint holds shows that it is not run again.
    let marked = log.replacen("\"retries\":0", "\"retries\":7", 1);
    shell.write("killed/rounds.jsonl", marked);
    assert!(
        matches!(run::read(shell.path("killed")), Ok(StoredRun::Training(run)) if run.summary.is_none())
    );

    assert_eq!(shell.json("train --out killed --resume")["rounds"], 12);
    let rounds = shell.rounds("killed");
    assert_eq!(
        column(&rounds, "round"),
        (1..=12).map(f64::from).collect::<Vec<_>>()
    );
    assert_eq!(rounds[0]["retries"], 7);
}

#[test]
fn a_comparison_and_a_measurement_are_read_and_reported() {
    let shell = with_fixtures();
    let Ok(StoredRun::Comparison { runs, .. }) = run::read(shell.path("compared")) else {
        panic!("not a comparison");
    };
    let found: Vec<_> = runs
        .iter()
        .map(|run| (run.scheme.as_str(), run.rounds.len()))
        .collect();
    assert_eq!(found, [("noise-free", 2), ("quadratic+differential", 2)]);
    let Ok(StoredRun::Measurement(measurement)) = run::read(shell.path("measured")) else {
        panic!("not a measurement");
    };
    assert_near(measurement.points[0].snr_db.unwrap(), 10.0, 2.0);
    assert!(measurement.points[0].budget.noise > 0.0 && measurement.clients.len() == 2);

    shell.succeed("compare --out compared --resume");
    for folder in ["killed", "compared", "measured"] {
        shell.succeed(&format!("report {folder} --out {folder}.html"));
    }
}

#[test]
fn a_newer_run_is_refused_as_such() {
    let shell = with_fixtures();
    shell.write(
        "killed/run.json",
        r#"{"version": 2, "kind": "something new"}"#,
    );
    for line in [
        "train --out killed --resume",
        "train --out killed --force",
        "report killed",
    ] {
        shell.refuse(line, &["version 2", "upgrade"]);
    }
}
