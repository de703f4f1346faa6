//! What needs no radio: plans from the examples, and refusals.

use crate::bench::{Bench, example};

#[test]
fn every_example_gives_a_plan_with_the_gain_split() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/hw-configs");
    for entry in std::fs::read_dir(folder).unwrap() {
        // The folder is empty, so this path finds the built-in copy.
        let air = format!("hw-configs/{}", entry.unwrap().file_name().display());
        let plan = Bench::new("")
            .json(&format!("plan --air {air}"))
            .to_string();
        assert!(
            plan.contains("analog_gain_db") && plan.contains("digital_level_dbfs"),
            "{air}"
        );
    }
}

#[test]
fn a_plan_beyond_the_radios_says_so() {
    let outcome = Bench::new(&example("virtual-hackrf")).run("plan --snr-db 38");
    let text = outcome.stdout + &outcome.stderr;
    assert!(
        text.contains("offset") || text.contains("repeats"),
        "{text}"
    );
}

#[test]
fn real_radios_stay_closed_without_permission() {
    for name in [
        "b210-pair",
        "usrp-shared-clock",
        "usrp-free-running",
        "hackrf-shared-clock",
        "hackrf-free",
    ] {
        let bench = Bench::new(&example(name));
        let outcome = bench.run("measure");
        assert_eq!(outcome.status, Some(2));
        assert!(
            outcome.stderr.contains("allow_transmit"),
            "{}",
            outcome.stderr
        );
        assert!(!bench.path("runs").exists());
    }
}

#[test]
fn a_device_without_a_driver_is_refused() {
    let outcome = Bench::new(&example("virtual-usrp").replace("driver=airsum,", "")).run("doctor");
    assert_eq!(outcome.status, Some(2));
    assert!(
        outcome.stderr.contains("search the network"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn doctor_checks_a_scenario_too() {
    let report = Bench::new("").json("doctor --air indoor");
    let checks = report["checks"].as_array().unwrap();
    assert_eq!(
        checks
            .iter()
            .filter(|check| check["check"] == "phase")
            .count(),
        4
    );
    assert_eq!(Bench::new("").run("doctor --air additive").status, Some(2));
}

#[cfg(not(feature = "soapy"))]
#[test]
fn a_build_without_soapy_says_how_to_get_it() {
    for command in ["measure", "doctor"] {
        let outcome = Bench::new(&example("virtual-usrp")).run(command);
        assert_eq!(outcome.status, Some(2));
        assert!(
            outcome.stderr.contains("--features soapy"),
            "{}",
            outcome.stderr
        );
    }
}
