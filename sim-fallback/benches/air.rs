//! The cost of the simulated air. Throughput counts one element for each sample of each client.
//!
//! Set `RAYON_NUM_THREADS=1` to read the times as CPU time.
#![allow(missing_docs, reason = "criterion's macros make a public function")]

use airsum_phy::noise::Gaussian;
use airsum_radio::Radio;
use airsum_sim::{Air, Scenario, SimRadio};
use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use num_complex::Complex32;
use std::hint::black_box;

const CLIENTS: usize = 10;
const PIECE: usize = 8352;
const PIECES: usize = 4;

/// One burst from every sender to every receiver, in pieces.
fn exchange(
    senders: &mut [SimRadio],
    receivers: &mut [SimRadio],
    sent: &[Complex32],
    heard: &mut [Complex32],
) {
    let time_s = senders[0].true_now_s() + senders[0].capabilities().lead_s + 1e-5;
    for receiver in receivers.iter_mut() {
        receiver
            .listen(receiver.to_own_samples(time_s) as i64, PIECES * PIECE)
            .unwrap();
    }
    for sender in senders {
        let at = sender.to_own_samples(time_s) as i64;
        for piece in 1..=PIECES {
            sender.transmit(at, sent, piece == PIECES).unwrap();
        }
    }
    for receiver in receivers {
        for _ in 0..PIECES {
            receiver.receive(&mut [black_box(&mut *heard)]).unwrap();
        }
    }
}

fn links(criterion: &mut Criterion) {
    let mut sent = vec![Complex32::ZERO; PIECE];
    Gaussian::new(0, 0).fill(bytemuck::cast_slice_mut(&mut sent), 0.1);
    let mut heard = sent.clone();
    for name in Scenario::NAMES {
        let air = Air::new(&Scenario::builtin(name).unwrap(), CLIENTS, 0).unwrap();
        let mut server = [air.server()];
        let mut clients: Vec<_> = (0..CLIENTS).map(|client| air.client(client)).collect();
        let mut group = criterion.benchmark_group(name);
        group.throughput(Throughput::Elements((CLIENTS * PIECES * PIECE) as u64));
        group.bench_function("uplink", |bencher| {
            bencher.iter(|| exchange(&mut clients, &mut server, &sent, &mut heard))
        });
        if air.scenario().server.transmits {
            group.bench_function("downlink", |bencher| {
                bencher.iter(|| exchange(&mut server, &mut clients, &sent, &mut heard))
            });
        }
    }
}

fn noise(criterion: &mut Criterion) {
    let (mut source, mut values) = (Gaussian::new(0, 0), [0.0; 4096]);
    let mut group = criterion.benchmark_group("noise");
    group.throughput(Throughput::Elements(values.len() as u64));
    group.bench_function("fill", |bencher| {
        bencher.iter(|| source.fill(black_box(&mut values), 1.0))
    });
}

criterion_group!(benches, links, noise);
criterion_main!(benches);
