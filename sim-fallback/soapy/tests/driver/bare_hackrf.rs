//! The HackRF profile has the habits of SoapyHackRF 0.3.3.

use num_complex::Complex32;
use soapysdr::Direction::Tx;
use soapysdr::ErrorCode::{Overflow, Timeout, Underflow};
use soapysdr::{Device, RxStream, TxStream};

use crate::bare::{RATE_HZ, SECOND_US, level, mean, open, read, sleep, sound, status};

const BLOCK: usize = 131_072;

/// A client and its stream, and a server's stream. Both run.
fn pair(args: &str) -> (Device, TxStream<Complex32>, RxStream<Complex32>) {
    let air = if args.starts_with("air=") { args } else { "" };
    let (server, client) = (
        open("hackrf", "server", air),
        open("hackrf", "client0", args),
    );
    let (mut tx, mut rx) = (
        client.tx_stream(&[0]).unwrap(),
        server.rx_stream(&[0]).unwrap(),
    );
    rx.activate(None).unwrap();
    tx.activate(None).unwrap();
    (client, tx, rx)
}

fn write(stream: &mut TxStream<Complex32>, samples: &[Complex32]) {
    stream
        .write_all(&[samples], None, false, SECOND_US)
        .unwrap();
}

/// The errors of a free-running client's carrier and sample clock, from two pulses.
fn errors_ppm(seed: u64) -> (f64, f64) {
    let (_, mut tx, mut rx) = pair(&format!("air=hackrf-free,seed={seed}"));
    let pulse = [level(0.9, 2000), level(0.0, 14 * BLOCK - 2000)].concat();
    write(&mut tx, &[&pulse[..], &pulse[..BLOCK]].concat());
    let mut heard = read(&mut rx, 24 * BLOCK);
    let dc = mean(&heard[..BLOCK]);
    heard.iter_mut().for_each(|sample| *sample -= dc);
    let peak = heard.iter().map(|sample| sample.norm()).fold(0.0, f32::max);
    let edge = |from: usize| {
        from + heard[from..]
            .iter()
            .position(|s| s.norm() > peak / 2.0)
            .unwrap()
    };
    let first = edge(0);
    let turn: Complex32 = (first + 50..first + 1900)
        .map(|n| heard[n + 10] * heard[n].conj())
        .sum();
    let carrier_hz = f64::from(turn.arg()) / std::f64::consts::TAU * RATE_HZ / 10.0;
    let interval = (edge(first + BLOCK) - first) as f64 / (14 * BLOCK) as f64;
    (carrier_hz / 915.0, 1e6 * (1.0 - interval))
}

crate::isolated_tests!(
    fn a_partial_block_waits_whatever_its_flags() {
        let (_, mut tx, mut rx) = pair("");
        tx.write(&[&level(0.5, 1000)], Some(1_000_000), true, 0)
            .unwrap();
        assert_eq!(sound(&read(&mut rx, 12 * BLOCK), 0.08).1, 0);
        write(&mut tx, &level(0.0, BLOCK - 1000));
        assert_eq!(sound(&read(&mut rx, 6 * BLOCK), 0.08).1, 1000);
        assert_eq!(rx.time_ns(), 0);
    }

    fn four_blocks_of_zeros_and_one_underflow_come_first() {
        let (_, mut tx, mut rx) = pair("");
        write(&mut tx, &level(0.5, BLOCK));
        assert_eq!(
            [status(&mut tx), status(&mut tx)],
            [Err(Underflow), Err(Timeout)]
        );
        assert!(sound(&read(&mut rx, 12 * BLOCK), 0.08).0.unwrap() >= 4 * BLOCK);
    }

    fn an_underflow_delays_by_a_block_and_a_slip_goes_unreported() {
        let arrival = |faults| {
            let (_, mut tx, mut rx) = pair(faults);
            write(
                &mut tx,
                &[level(0.5, 1000), level(0.0, 15 * BLOCK - 1000)].concat(),
            );
            assert_eq!(status(&mut tx), Err(Underflow));
            let heard = read(&mut rx, 12 * BLOCK);
            let end = heard
                .iter()
                .rposition(|sample| sample.norm() > 0.1)
                .unwrap();
            (end, status(&mut tx))
        };
        let (on_time, _) = arrival("");
        assert_eq!(
            arrival("faults=underflow@1"),
            (on_time + BLOCK, Err(Underflow))
        );
        assert_eq!(arrival("faults=slip@1"), (on_time + 48, Err(Timeout)));
    }

    fn a_stop_cuts_the_tail_and_keeps_the_ring() {
        let (client, mut tx, mut rx) = pair("");
        write(&mut tx, &level(0.5, 10 * BLOCK));
        let before = sound(&read(&mut rx, 9 * BLOCK), 0.08).1;
        tx.deactivate(None).unwrap();
        let cut = sound(&[level(0.0, 1), read(&mut rx, 5 * BLOCK)].concat(), 0.08).1;
        tx.activate(None).unwrap();
        let after = sound(&[level(0.0, 1), read(&mut rx, 14 * BLOCK)].concat(), 0.08).1;
        assert!(cut <= 2 * BLOCK && after >= BLOCK, "{cut}, {after}");
        assert_eq!(before + cut + after, 7 * BLOCK, "three transfers are lost");
        assert!(!client.has_hardware_time(None).unwrap());
    }

    fn floats_are_truncated_and_wrap() {
        let (_, mut tx, mut rx) = pair("");
        let steps = [0.5, 1.2, 0.007, 0.0].map(|value| level(value, BLOCK / 4));
        write(&mut tx, &steps.concat());
        let heard = read(&mut rx, 12 * BLOCK);
        let start = sound(&heard, 0.08).0.unwrap();
        let dc = mean(&heard[..BLOCK]);
        assert!(dc.norm() > 0.01, "the receiver has an offset");
        let step = |n: usize| mean(&heard[start + n * BLOCK / 4..][..BLOCK / 4]) - dc;
        assert!((step(1) / step(0) + 104.0 / 63.0).norm() < 0.02);
        assert!((step(2) / step(0)).norm() < 0.004);
    }

    fn a_call_that_times_out_across_an_edge_hides_what_it_moved() {
        let (_, mut tx, mut rx) = pair("");
        write(&mut tx, &level(0.0, 15 * BLOCK - 100));
        assert_eq!(
            tx.write(&[&level(0.5, 300)], None, false, 0)
                .unwrap_err()
                .code,
            Timeout
        );
        assert_eq!(sound(&read(&mut rx, 24 * BLOCK), 0.08).1, 100);
    }

    fn setters_fail_silently_and_the_overall_gain_uses_the_amplifier() {
        let (client, mut tx, mut rx) = pair("");
        client.set_gain_element(Tx, 0, "VGA", 80.0).unwrap();
        client.set_frequency(Tx, 0, 9e9, "").unwrap();
        assert_eq!(client.gain_element(Tx, 0, "VGA").unwrap(), 80.0);
        assert_eq!(client.frequency(Tx, 0).unwrap(), 9e9);
        write(&mut tx, &level(0.5, BLOCK));
        assert_eq!(sound(&read(&mut rx, 12 * BLOCK), 0.08).1, BLOCK);
        client.set_gain(Tx, 0, 30.0).unwrap();
        assert_eq!(client.gain_element(Tx, 0, "AMP").unwrap(), 14.0);
    }

    fn a_read_turns_the_radio_round_and_a_slow_reader_overflows() {
        let (client, mut tx, mut rx) = pair("");
        write(&mut tx, &level(0.0, 4 * BLOCK));
        let mut own = client.rx_stream::<Complex32>(&[0]).unwrap();
        assert_eq!(
            own.read(&mut [&mut level(0.0, 10)], 1000).unwrap_err().code,
            Timeout
        );
        read(&mut own, 10);
        sleep(&client, 16.0 * BLOCK as f64 / RATE_HZ);
        assert_eq!(
            rx.read(&mut [&mut level(0.0, 10)], 0).unwrap_err().code,
            Overflow
        );
        read(&mut rx, 10);
    }

    fn carrier_and_sample_clock_share_one_error() {
        let errors = [0, 1, 2].map(errors_ppm);
        assert!(
            errors
                .iter()
                .all(|(carrier, clock)| (carrier - clock).abs() < 1.2),
            "{errors:?}"
        );
        assert!(
            errors.iter().any(|(carrier, _)| carrier.abs() > 5.0),
            "{errors:?}"
        );
    }
);
