//! However the command ends, no transmitter stays on, and none goes over its cap.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::bench::{Bench, PROFILES, example, with_args};

#[track_caller]
fn assert_all_fell_silent(bench: &Bench) {
    let log = bench.log();
    for client in 0..4 {
        let name = format!("client{client} ");
        let last = log.lines().rfind(|line| line.starts_with(&name));
        assert_eq!(last, Some(format!("{name}off").as_str()));
    }
}

#[test]
fn an_interrupt_stops_every_transmitter() {
    for (profile, signal) in PROFILES.into_iter().zip(["-TERM", "-INT"]) {
        let bench = Bench::logged(&example(profile));
        let mut command = bench.airsum("measure --trials 10000 --parameters 1000");
        let mut child = command.stderr(Stdio::null()).spawn().unwrap();
        let began = Instant::now();
        while !bench.log().contains("client3 burst") && began.elapsed().as_secs() < 120 {
            std::thread::sleep(Duration::from_millis(10));
        }
        let id = child.id().to_string();
        let kill = format!("kill {signal} {id}");
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        assert_eq!(child.wait().unwrap().code(), Some(130));
        assert_all_fell_silent(&bench);
    }
}

#[test]
fn an_error_stops_every_transmitter() {
    for profile in PROFILES {
        let bench = Bench::logged(
            &example(profile).replace("serial=server", "serial=server,faults=unplug@6"),
        );
        assert_eq!(bench.run("measure").status, Some(1));
        assert_all_fell_silent(&bench);
    }
}

#[test]
fn the_gain_stays_under_the_cap_and_the_shortfall_is_reported() {
    let bench = Bench::logged(
        &example("virtual-hackrf").replace("max_tx_gain_db = 47", "max_tx_gain_db = 25"),
    );
    let point = &bench.json("measure --snr-db 30 --trials 1 --parameters 5000")["points"][0];
    assert!(point["shortfall_db"].as_f64().unwrap() > 10.0, "{point}");
    let log = bench.log();
    let gains = log
        .lines()
        .filter_map(|line| line.split_once(" on ")?.1.parse::<f64>().ok());
    assert_eq!(gains.fold(0.0, f64::max), 25.0);
    assert_all_fell_silent(&bench);
}

#[test]
fn the_flag_gives_the_permission_that_the_file_withholds() {
    let bench = Bench::logged(&example("virtual-usrp").replace("allow_transmit = true", ""));
    assert_eq!(bench.run("measure").status, Some(2));
    bench.json("doctor");
    assert_eq!(bench.log(), "");
    bench.json("measure --allow-transmit --snr-db 10 --trials 1 --parameters 1000");
    assert!(bench.log().contains("burst"));
}

#[test]
fn a_client_that_is_left_out_is_turned_down_while_the_others_go_on() {
    for (profile, faults) in [("virtual-hackrf", "mute"), ("virtual-usrp", "unlock@3")] {
        let bench = Bench::logged(&with_args(profile, "client1", &format!("faults={faults}")));
        bench.json("measure --snr-db 20 --trials 1 --parameters 5000");
        let log = bench.log();
        let (until_last_burst, _) = log.rsplit_once("client0 burst").unwrap();
        let gain = until_last_burst
            .lines()
            .rfind(|line| line.starts_with("client1 on"));
        assert_eq!(gain, Some("client1 on 0"), "{faults}");
    }
}
