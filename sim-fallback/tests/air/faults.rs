//! Injected faults.

use crate::testbed::*;
use airsum_radio::{Fault, Radio};
use airsum_sim::InjectedFault;
use num_complex::Complex32;

const CLEAN: [i8; 8] = [1, 2, 3, 4, 5, 6, 0, 0];

/// Sends 1 to 6 in two pieces, and returns the real parts heard with the faults reported.
fn burst(testbed: &mut Testbed, number: i64) -> ([i8; 8], Vec<Fault>) {
    let (at, sent) = (
        100 * number,
        CLEAN.map(|value| Complex32::from(f32::from(value))),
    );
    testbed.server.listen(at, 8).unwrap();
    testbed.clients[0].transmit(at, &sent[..2], false).unwrap();
    testbed.clients[0]
        .transmit(at + 2, &sent[2..6], true)
        .unwrap();
    let heard = read(&mut testbed.server, 8);
    (
        std::array::from_fn(|n| heard[n].re.round() as i8),
        testbed.clients[0].faults().unwrap(),
    )
}

#[test]
fn each_fault_strikes_its_burst_in_silence_or_reported() {
    for (keys, struck, report) in [
        ("kind = 'absent'", [0; 8], Fault::Underflow),
        (
            "kind = 'late', samples = 2",
            [0, 0, 1, 2, 3, 4, 5, 6],
            Fault::Late,
        ),
        (
            "kind = 'slip', samples = 2, from_sample = 3",
            [1, 2, 3, 0, 0, 4, 5, 6],
            Fault::Underflow,
        ),
        (
            "kind = 'slip', samples = -1, from_sample = 3",
            [1, 2, 4, 5, 6, 0, 0, 0],
            Fault::Underflow,
        ),
        (
            "kind = 'phase', degrees = 180, from_sample = 1",
            [1, -2, -3, -4, -5, -6, 0, 0],
            Fault::ClockJump,
        ),
    ] {
        for (reported, onwards) in [(false, false), (true, false), (true, true)] {
            let text = format!(
                "client.0.faults = [{{ {keys}, burst = 1, reported = {reported}, onwards = {onwards} }}]"
            );
            let mut testbed = Testbed::quiet(&text, 1);
            for number in 0..4 {
                let expected = match number == 1 || (onwards && number > 1) {
                    true => (struck, Vec::from_iter(reported.then_some(report))),
                    false => (CLEAN, Vec::new()),
                };
                assert_eq!(
                    burst(&mut testbed, number),
                    expected,
                    "{text}, burst {number}"
                );
            }
        }
    }
}

#[test]
fn a_lasting_slip_injected_while_running_stays() {
    let mut testbed = Testbed::quiet("clients.timestamps = false", 2);
    assert_eq!(burst(&mut testbed, 0).0, CLEAN);
    let mut slip = InjectedFault::slip(0, 5, 1);
    (slip.lasting, slip.reported) = (true, true);
    testbed.air.inject(0, slip).unwrap();
    assert_eq!(
        burst(&mut testbed, 1),
        ([1, 2, 3, 4, 5, 0, 6, 0], vec![Fault::ClockJump])
    );
    for number in 2..4 {
        assert_eq!(
            burst(&mut testbed, number),
            ([0, 1, 2, 3, 4, 5, 6, 0], vec![])
        );
    }
    assert!(testbed.air.inject(0, InjectedFault::late(0, -1)).is_err());
}
