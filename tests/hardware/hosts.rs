//! `airsum server` and `airsum client`, each on its own radio of a hardware file.
//!
//! Each process has a virtual air of its own, so this is a bench whose cables are missing.

use std::fs;
use std::process::Stdio;
use std::time::{Duration, Instant};

use crate::bench::{Bench, PROFILES, example};

#[test]
fn each_process_drives_its_own_radio_and_a_missing_cable_is_named() {
    for profile in PROFILES {
        let bench = Bench::logged(&example(profile).replace("allow_transmit = true", ""));
        let mut server = bench
            .airsum(
                "server --clients 1 --rounds 2 --allow-transmit --wait 2min \
                 --listen 127.0.0.1:0 --address-file address",
            )
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let began = Instant::now();
        while !bench.path("address").exists() && began.elapsed().as_secs() < 120 {
            assert!(server.try_wait().unwrap().is_none(), "the server ended");
            std::thread::sleep(Duration::from_millis(10));
        }
        let address = fs::read_to_string(bench.path("address")).unwrap();
        let client = format!("client --id 0 --server {} --wait 2s", address.trim());

        // The server's permission does not reach a client.
        let refused = bench.run(&client);
        assert_eq!(refused.status, Some(2), "{}", refused.stderr);
        assert!(refused.stderr.contains("--allow-transmit"));
        assert!(!bench.log().contains("client0"));

        let allowed = bench.run(&format!("{client} --allow-transmit"));
        let server = server.wait_with_output().unwrap();
        let told = String::from_utf8_lossy(&server.stderr);
        assert_eq!(server.status.code(), Some(1), "{told}{}", allowed.stderr);
        assert!(
            told.contains("cable") && told.contains("serial=client0"),
            "{told}"
        );

        let log = bench.log();
        assert!(log.contains("client0 burst") && !log.contains("client1"));
        let last = log.lines().rfind(|line| line.starts_with("client0"));
        assert_eq!(last, Some("client0 off"));
    }
}
