//! The link's kernels, each on one default symbol or one row.

use std::hint::black_box;

use airsum_phy::numerology::Numerology;
use airsum_phy::ofdm::{Demodulator, Modulator};
use airsum_phy::scaling::{Affine, Moments};
use airsum_phy::spreading::{Despreader, Spreader, Spreading};
use airsum_phy::{Complex32, kernels, noise::Gaussian};
use criterion::{Criterion, Throughput};

const ROWS: usize = 2604;

fn symbols(criterion: &mut Criterion) {
    let (numerology, mut group) = (Numerology::default(), criterion.benchmark_group("symbol"));
    group.throughput(Throughput::Elements(numerology.symbol_len() as u64));
    let mut slot = vec![Complex32::ZERO; numerology.symbol_len()];
    let (mut modulator, mut demodulator) =
        (Modulator::new(numerology), Demodulator::new(numerology));
    let (fft, turns) = (
        rustfft::FftPlanner::new().plan_fft_forward(256),
        vec![Complex32::I; 192],
    );
    let mut scratch = vec![Complex32::ZERO; fft.get_inplace_scratch_len()];
    group.bench_function("bare fft", |b| {
        b.iter(|| fft.process_with_scratch(black_box(&mut slot[..256]), &mut scratch))
    });
    group.bench_function("modulate", |b| {
        b.iter(|| modulator.modulate(black_box(&mut slot)))
    });
    group.bench_function("demodulate", |b| {
        b.iter(|| demodulator.demodulate(black_box(&mut slot)))
    });
    group.bench_function("precode", |b| {
        b.iter(|| kernels::multiply(black_box(&mut slot[..192]), &turns))
    });
    group.bench_function("limit", |b| {
        b.iter(|| kernels::limit(black_box(&mut slot), 1.0))
    });
}

/// Ten vectors of a million values, so that they come from memory as a round's inputs do.
fn vectors(criterion: &mut Criterion) {
    let mut values = vec![0.0; 10 * ROWS * 384];
    Gaussian::new(0, 0).fill(&mut values, 1.0);
    let tensors = vec![Affine {
        len: values.len(),
        offset: 0.0,
        scale: 1.0,
    }];
    let spreading = Spreading {
        tensors,
        width: 384,
        repeats: 1,
        key: 0,
    };
    let (mut row, mut group) = ([0.0; 384], criterion.benchmark_group("10 M values"));
    group
        .throughput(Throughput::Elements(values.len() as u64))
        .sample_size(20);
    group.bench_function("moments", |b| b.iter(|| Moments::of(black_box(&values))));
    group.bench_function("spread", |b| {
        let mut spreader = Spreader::new(spreading.clone());
        b.iter(|| {
            (0..spreading.rows()).for_each(|r| spreader.row(&values, r, black_box(&mut row)))
        });
    });
    group.bench_function("despread", |b| {
        b.iter(|| {
            let mut despreader = Despreader::new(spreading.clone());
            (0..spreading.rows()).for_each(|_| despreader.push(black_box(&row)));
            despreader.finish()
        });
    });
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    symbols(&mut criterion);
    vectors(&mut criterion);
    criterion.final_summary();
}
