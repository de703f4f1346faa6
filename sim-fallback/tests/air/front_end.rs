//! Levels, converters, mixers and the amplifier.

use crate::testbed::*;
use airsum_radio::Radio;
use num_complex::Complex32;

#[test]
fn awgn_is_the_exact_sum() {
    let mut testbed = Testbed::new(&scenario("base = 'awgn'\nceiling_db = 140"), 3, 1);
    let sent = [1, 2, 3].map(|seed| {
        noise(seed, 9000)
            .iter()
            .map(|sample| sample * 20.0)
            .collect::<Vec<_>>()
    });
    testbed.server.listen(5, 9000).unwrap();
    for (client, samples) in testbed.clients.iter_mut().zip(&sent) {
        client.transmit(5, samples, true).unwrap();
    }
    let sum: Vec<_> = (0..9000)
        .map(|n| sent[0][n] + sent[1][n] + sent[2][n])
        .collect();
    assert!(db(error_power(&read(&mut testbed.server, 9000), &sum) / power(&sum)) < -135.0);
}

#[test]
fn full_power_reaches_the_ceiling_over_a_fixed_white_floor() {
    for (bits, margin_db) in [
        (None, 0.0),
        (Some(8), 8.0),
        (Some(12), 14.0),
        (Some(16), 14.0),
    ] {
        let mut scenario = builtin("awgn");
        scenario.server.converter_bits = bits;
        let mut testbed = Testbed::new(&scenario, 1, 2);
        testbed.server.listen(0, 200_000).unwrap();
        let floor = read(&mut testbed.server, 200_000);
        assert_near(
            db(power(&floor) / testbed.air.uplink_truth(0).noise_power),
            0.0,
            0.05,
        );
        for lag in [1, 2, 2048] {
            let products: Vec<_> = floor
                .iter()
                .zip(&floor[lag..])
                .map(|(a, b)| a * b.conj())
                .collect();
            assert!(f64::from(line(&products, 0.0).norm()) < 0.01 * power(&floor));
        }
        if let Some(bits) = bits {
            assert_near(
                db(power(&floor) * 6.0 * 4f64.powi(bits as i32 - 1)),
                margin_db,
                0.05,
            );
        }
        for (at, cut_db) in [(200_000, 0.0), (300_000, 10.0)] {
            testbed.clients[0].set_gain(89.75 - cut_db).unwrap();
            let signal = line(&testbed.uplink(at, &tone(0.1, 20_000)), 0.1).norm_sqr();
            assert_near(
                db(f64::from(signal) / 0.75 / power(&floor)),
                40.0 - cut_db,
                0.05,
            );
        }
    }
}

#[test]
fn converters_round_and_clip_on_both_sides() {
    let sent = [Complex32::new(0.3, -7.0), Complex32::new(1.5, 0.003)];
    let heard = Testbed::quiet("clients.converter_bits = 8", 3).uplink(0, &sent);
    assert!(
        error_power(
            &heard,
            &[Complex32::new(38.0 / 128.0, -1.0), Complex32::ONE]
        ) < 1e-12
    );

    let heard = Testbed::new(&scenario("server.converter_bits = 8"), 1, 3).uplink(0, &sent);
    assert_eq!(
        (heard[0].im, heard[1].re, (heard[0].re * 128.0).fract()),
        (-1.0, 1.0, 0.0)
    );
}

#[test]
fn gain_moves_in_steps_within_its_range() {
    let cases = [
        ("indoor", [(40.1, 40.0), (40.2, 40.25), (99.0, 89.75)]),
        ("hackrf-free", [(-3.0, 0.0), (20.6, 21.0), (52.0, 47.0)]),
    ];
    for (name, gains) in cases {
        let mut testbed = Testbed::new(&builtin(name), 1, 4);
        for (asked_db, taken_db) in gains {
            assert_eq!(testbed.clients[0].set_gain(asked_db), Ok(taken_db));
        }
    }
}

#[test]
fn the_image_lies_where_the_scenario_puts_it() {
    let heard = Testbed::quiet("clients.image_db = -32", 5).uplink(0, &tone(0.125, 4096));
    assert_near(
        db(line(&heard, -0.125).norm_sqr() / line(&heard, 0.125).norm_sqr()),
        -32.0,
        0.01,
    );
}

#[test]
fn the_carrier_leaks_always_at_the_offset_and_follows_the_gain() {
    let mut testbed = Testbed::quiet(
        "[clients]\ncarrier_leak_db = -30\nfixed.tuning_error_hz = 5000",
        6,
    );
    for (at, cut_db, level) in [(0, 0.0, 0.0), (100_000, 12.0, 0.0), (200_000, 12.0, 1.0)] {
        testbed.clients[0].set_gain(89.75 - cut_db).unwrap();
        let sent: Vec<_> = tone(0.1, 10_000)
            .iter()
            .map(|sample| sample * level)
            .collect();
        let heard = testbed.uplink(at, &sent);
        assert_near(
            db(16.0 * line(&heard, 0.001).norm_sqr()),
            -30.0 - cut_db,
            0.01,
        );
    }
}

#[test]
fn the_amplifier_compresses_by_its_output_level() {
    let mut testbed = Testbed::quiet("clients.saturation_db = 0", 7);
    // Rapp's curve at a drive of d against saturation: d / (1 + d⁴)^¼.
    for (at, digital, cut_db, drive) in [
        (0, 0.25, 0.0, 1.0f64),
        (10, 2.5, 0.0, 10.0),
        (20, 0.25, 20.0, 0.1),
    ] {
        testbed.clients[0].set_gain(89.75 - cut_db).unwrap();
        let heard = testbed.uplink(at, &[Complex32::new(0.0, digital)])[0];
        assert_near(
            heard.im * 4.0,
            drive / (1.0 + drive.powi(4)).powf(0.25),
            1e-5,
        );
    }
}

/// The phase of each of many bursts in degrees, with `between` done before each.
fn phases_deg(text: &str, mut between: impl FnMut(&mut Testbed, i64)) -> Vec<f32> {
    let mut testbed = Testbed::quiet(text, 8);
    let phase = |n| {
        between(&mut testbed, n);
        let heard = testbed.uplink(2 * n, &tone(0.0, 2));
        assert!((heard[0] - heard[1]).norm() < 1e-5);
        heard[0].arg().to_degrees()
    };
    (0..4000).map(phase).collect()
}

#[test]
fn each_burst_has_its_own_jitter() {
    let phases = phases_deg("clients.phase_jitter_deg = 10", |_, _| ());
    assert_near(
        mean(phases.iter().map(|phase| phase * phase)).sqrt(),
        10.0,
        0.4,
    );
    assert_near(
        mean(phases.windows(2).map(|pair| pair[0] * pair[1])),
        0.0,
        6.0,
    );
}

#[test]
fn each_tune_draws_a_uniform_phase() {
    let phases = phases_deg("clients.random_lo_phase = true", |testbed, _| {
        testbed.clients[0].retune().unwrap()
    });
    assert_near(
        mean(phases.iter().map(|phase| phase * phase)).sqrt(),
        180.0 / 3f64.sqrt(),
        3.0,
    );
}

#[test]
fn only_a_change_of_gain_steps_the_phase() {
    let phases = phases_deg("clients.gain_phase_step_deg = 30", |testbed, n| {
        testbed.clients[0]
            .set_gain(88.0 + (n / 2 % 2) as f64)
            .unwrap();
    });
    let steps = |first| {
        phases[first..]
            .chunks_exact(2)
            .map(|pair| ((pair[1] - pair[0] + 540.0) % 360.0 - 180.0).powi(2))
    };
    assert!(mean(steps(0)) < 1e-5);
    assert_near(mean(steps(1)).sqrt(), 30.0 / 3f64.sqrt(), 0.7);
}

#[test]
fn a_fine_dac_changes_nothing_across_gaps_and_changes_of_gain() {
    let heard = ["16", "'off'"].map(|bits| {
        let mut testbed = Testbed::quiet(
            &format!(
                "channel.profile = 'tdl-c'\n[clients]\nconverter_bits = {bits}\nimage_db = -20\n\
                 phase_jitter_deg = 40\nfixed.clock_ppm = 10"
            ),
            9,
        );
        testbed.server.listen(0, 9000).unwrap();
        for (at, length) in [(70, 300), (370, 5), (380, 1700), (2500, 5000)] {
            testbed.clients[0]
                .transmit(at, &noise(at as u64, length), true)
                .unwrap();
        }
        read(&mut testbed.server, 9000)
    });
    assert!(db(error_power(&heard[0], &heard[1]) / power(&heard[1])) < -65.0);
}
