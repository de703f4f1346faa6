//! The contract of the `Radio` trait: time, lateness, handles and misuse.

use crate::testbed::*;
use airsum_radio::{Fault, Radio, RadioError};
use airsum_sim::Scenario;
use num_complex::Complex32;

#[test]
fn time_moves_only_with_what_is_received() {
    let mut testbed = Testbed::quiet("", 1);
    testbed.server.listen(1000, 500).unwrap();
    testbed.clients[0]
        .transmit(1000, &tone(0.0, 900), true)
        .unwrap();
    assert_eq!(testbed.clients[0].now(), Ok(0));
    read(&mut testbed.server, 200);
    assert_eq!(testbed.clients[0].now(), Ok(1200));
}

#[test]
fn what_is_arranged_within_the_lead_is_late() {
    let mut testbed = Testbed::quiet("clients.lead_s = '2 ms'\nserver.lead_s = '1 ms'", 2);
    testbed.server.listen(4999, 10).unwrap();
    assert_eq!(
        testbed.server.receive(&mut [&mut [Complex32::ZERO]]),
        Err(RadioError::Lost(Fault::Late))
    );
    assert!(power(&testbed.uplink(9999, &tone(0.0, 1))) < 1e-10);
    assert_eq!(testbed.clients[0].faults(), Ok(vec![Fault::Late]));
    assert!(power(&testbed.uplink(20_000, &tone(0.0, 1))) > 0.06);
    assert_eq!(testbed.clients[0].faults(), Ok(vec![]));
}

#[test]
fn a_burst_that_starts_inside_the_last_is_late() {
    let mut testbed = Testbed::quiet("", 3);
    for at in [0, 10, 19] {
        testbed.clients[0]
            .transmit(at, &tone(0.0, 10), true)
            .unwrap();
    }
    assert_eq!(testbed.clients[0].faults(), Ok(vec![Fault::Late]));
}

#[test]
fn the_capabilities_are_enough_to_be_in_time() {
    for name in Scenario::NAMES {
        for client in &mut Testbed::new(&builtin(name), 300, 4).clients {
            let bounds = client.capabilities();
            let ahead = ((bounds.lead_s + bounds.clock_uncertainty_s) * bounds.sample_rate_hz)
                .round() as i64;
            let at = client.now().unwrap() + ahead;
            client.transmit(at, &tone(0.0, 1), true).unwrap();
            assert_eq!(client.faults(), Ok(vec![]));
        }
    }
}

#[test]
fn clients_hear_only_the_server_in_any_order() {
    let mut testbed = Testbed::new(&scenario("ceiling_db = 130"), 3, 5);
    let sent = noise(1, 20_000);
    testbed
        .clients
        .iter_mut()
        .for_each(|client| client.listen(0, 20_000).unwrap());
    testbed.server.listen(0, 20_000).unwrap();
    testbed.server.transmit(0, &sent, true).unwrap();
    testbed.clients[1]
        .transmit(0, &tone(0.1, 20_000), true)
        .unwrap();
    for client in testbed.clients.iter_mut().rev() {
        assert!(error_power(&read(client, 20_000), &sent) < 1e-12);
    }
    assert!(error_power(&read(&mut testbed.server, 20_000), &tone(0.1, 20_000)) < 1e-12);
}

#[test]
fn a_stopped_or_dropped_radio_falls_silent_and_can_be_replaced() {
    let mut testbed = Testbed::quiet("", 6);
    testbed.server.listen(0, 300).unwrap();
    testbed.clients[0]
        .transmit(0, &tone(0.0, 300), false)
        .unwrap();
    assert!(power(&read(&mut testbed.server, 100)) > 0.06);
    testbed.clients[0].stop();
    assert!(power(&read(&mut testbed.server, 100)) < 1e-10);
    testbed.clients[0]
        .transmit(200, &tone(0.0, 100), true)
        .unwrap();
    testbed.clients.clear();
    assert!(power(&read(&mut testbed.server, 100)) < 1e-10);

    let mut old = testbed.air.client(0);
    let mut new = testbed.air.client(0);
    assert!(matches!(old.now(), Err(RadioError::Failed(_))));
    testbed.server.listen(300, 10).unwrap();
    new.transmit(300, &tone(0.0, 10), true).unwrap();
    drop(old);
    assert!(power(&read(&mut testbed.server, 10)) > 0.06);
}

#[test]
fn misuse_is_refused_by_name() {
    let Testbed {
        mut server,
        mut clients,
        ..
    } = Testbed::new(&builtin("hackrf-free"), 1, 7);
    let (client, one) = (&mut clients[0], [Complex32::ONE]);
    let (heard_at, at) = (own(&server, 1.0), own(client, 1.0));
    server.listen(heard_at, 1).unwrap();
    let refusals = [
        (server.transmit(0, &one, true), "server: it cannot transmit"),
        (server.receive(&mut []), "1 receive antennas"),
        (
            server.receive(&mut [&mut [Complex32::ZERO; 2]]),
            "window has 1 left",
        ),
        (
            server.listen(i64::MAX, usize::MAX),
            "beyond the simulated clock",
        ),
        (client.listen(0, 1), "client 0: it cannot receive"),
        (client.set_gain(f64::NAN).map(drop), "NaN"),
        (
            client.transmit(at, &[Complex32::new(0.0, f32::NAN)], true),
            "NaN",
        ),
        (
            client.transmit(at + 9, &vec![Complex32::ZERO; (1 << 20) + 1], true),
            "split it",
        ),
        (
            client
                .transmit(at + 9, &one, false)
                .and(client.transmit(at + 99, &one, true)),
            "does not continue",
        ),
    ];
    for (result, words) in refusals {
        assert!(
            matches!(&result, Err(RadioError::Invalid(text)) if text.contains(words)),
            "{result:?}"
        );
    }
}
