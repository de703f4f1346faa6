//! Raw access, as a driver uses it.

use crate::testbed::*;
use airsum_radio::{Fault, RadioError};
use num_complex::Complex32;

#[test]
fn a_stream_is_heard_at_any_time_within_the_history() {
    let Testbed {
        mut server,
        mut clients,
        ..
    } = Testbed::quiet("clients.lead_s = 1", 1);
    let mut block = vec![Complex32::ZERO; 131_072];
    block[70_000..80_000].copy_from_slice(&noise(1, 10_000));
    for number in 0..3 {
        clients[0].emit(number * 131_072, &block).unwrap();
    }
    server.advance_to(1.5).unwrap();
    server.advance_to(1.0).unwrap();
    assert_eq!(clients[0].true_now_s(), 1.5);
    let mut heard = block.clone();
    for number in [2, 0] {
        server.hear(number * 131_072, &mut [&mut heard]).unwrap();
        assert!(error_power(&heard, &block) < 1e-12);
    }
    server.advance_to(2.5).unwrap();
    assert_eq!(
        server.hear(0, &mut [&mut heard]),
        Err(RadioError::Lost(Fault::Overflow))
    );
}

#[test]
fn own_and_true_time_convert_both_ways() {
    for client in Testbed::new(&builtin("hackrf-free"), 50, 2).clients {
        for true_s in [0.0, 0.3, 5000.0, 1e5] {
            assert_near(
                client.to_true_s(client.to_own_samples(true_s)),
                true_s,
                1e-10,
            );
        }
    }
}
