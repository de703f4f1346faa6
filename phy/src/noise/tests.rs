use super::*;
use std::f64::consts::PI;

fn values(seed: u64, stream: u64, count: usize) -> Vec<f32> {
    let mut out = vec![0.0; count];
    Gaussian::new(seed, stream).fill(&mut out, 1.0);
    out
}

/// The mean of a·b, in standard errors for independent values of unit variance.
fn correlation_score(a: &[f32], b: &[f32]) -> f64 {
    let sum: f64 = a.iter().zip(b).map(|(a, b)| f64::from(a * b)).sum();
    sum / (a.len().min(b.len()) as f64).sqrt()
}

#[test]
fn every_vector_width_matches_plain_box_muller() {
    let mut arches = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    arches.extend(pulp::x86::V3::try_new().map(Arch::V3));
    for arch in arches {
        let mut noise = Gaussian::new(1, 2);
        let start = noise.state;
        let mut out = vec![0.0; 1000 * BATCH];
        noise.draw::<false>(arch, &mut out, 1.0);
        for lane in 0..LANES {
            let mut s = start.map(|words| words[lane]);
            let mut next = || {
                let bits = s[0].wrapping_add(s[3]).rotate_left(7).wrapping_add(s[0]);
                s = [
                    s[0] ^ s[1] ^ s[3],
                    s[0] ^ s[1] ^ s[2],
                    s[0] ^ s[2] ^ (s[1] << 9),
                    (s[1] ^ s[3]).rotate_left(11),
                ];
                bits
            };
            for batch in out.chunks(BATCH) {
                let radius = (-2.0 * ((f64::from(next()) + 0.5) / 2f64.powi(32)).ln()).sqrt();
                let bits = next();
                let angle = PI * (f64::from(bits >> 9) / 2f64.powi(23) - 0.5);
                let sign = if bits & 1 == 1 { -1.0 } else { 1.0 };
                assert!((f64::from(batch[lane]) - sign * radius * angle.cos()).abs() < 2e-5);
                assert!((f64::from(batch[LANES + lane]) - radius * angle.sin()).abs() < 2e-5);
            }
        }
    }
}

#[test]
fn the_radius_is_right_at_both_ends() {
    for bits in (0..32).map(|shift| u32::MAX >> shift).chain([0]) {
        let exact = -2.0 * ((f64::from(bits) + 0.5) / 2f64.powi(32)).ln();
        let found = radius_squared(pulp::Scalar::new(), bits);
        assert!(
            found >= 0.0 && (f64::from(found) - exact).abs() < 1e-5,
            "{bits}: {found}"
        );
    }
}

#[test]
fn moments_are_gaussian() {
    let x = values(3, 0, 1 << 22);
    // Each moment with the variance of one term, E x²ⁿ − (E xⁿ)².
    for (order, moment, variance) in [
        (1, 0., 1.),
        (2, 1., 2.),
        (3, 0., 15.),
        (4, 3., 96.),
        (6, 15., 10_170.),
    ] {
        let count = x.len() as f64;
        let found = x.iter().map(|&x| f64::from(x).powi(order)).sum::<f64>() / count;
        assert!(
            (found - moment).abs() < 4.5 * (variance / count).sqrt(),
            "{order}: {found}"
        );
    }
}

#[test]
fn tails_follow_the_error_function() {
    let tails = [
        (4.0, 6.334e-5),
        (4.5, 6.795e-6),
        (5.0, 5.733e-7),
        (5.5, 3.798e-8),
    ];
    let (mut noise, mut block, mut far) = (Gaussian::new(4, 0), [0.0; 64 * 64], Vec::new());
    let blocks = 250_000;
    for _ in 0..blocks {
        noise.fill(&mut block, 1.0);
        for run in block.as_chunks::<64>().0 {
            if run.iter().fold(false, |any, x| any | (x.abs() > 4.0)) {
                far.extend(run.iter().map(|x| x.abs()).filter(|&x| x > 4.0));
            }
        }
    }
    for (sigmas, share) in tails {
        let expected = share * (blocks * block.len()) as f64;
        let found = far.iter().filter(|&&x| x > sigmas).count() as f64;
        assert!(
            (found - expected).abs() < 4.0 * expected.sqrt(),
            "{sigmas}: {found}"
        );
    }
}

#[test]
fn streams_seeds_and_lags_are_independent() {
    let centred_square =
        |x: &[f32]| -> Vec<f32> { x.iter().map(|x| (x * x - 1.0) / 2f32.sqrt()).collect() };
    let check = |a: &[f32], b: &[f32]| {
        assert!(correlation_score(a, b).abs() < 4.5);
        assert!(correlation_score(&centred_square(a), &centred_square(b)).abs() < 4.5);
    };
    let x = values(0, 1, 1 << 18);
    for (seed, stream) in [(0, 0), (0, 2), (1, 0), (1, 1), (0, 1 << 32)] {
        check(&x, &values(seed, stream, x.len()));
    }
    for lag in 1..=2 * BATCH {
        check(&x, &x[lag..]);
    }
    // Callers start a stream for each block, so the very first values matter too.
    let firsts: Vec<f32> = (0..1 << 16).map(|stream| values(0, stream, 1)[0]).collect();
    check(&firsts, &firsts[1..]);
}

#[test]
fn the_sequence_does_not_depend_on_the_cuts() {
    let mut noise = Gaussian::new(5, 6);
    let mut sums = vec![1.0; 3000];
    let mut rest = &mut sums[..];
    for length in [0, 1, 30, 1, 32, 33, 7, 1500, 1396] {
        noise.add_to(rest.split_off_mut(..length).unwrap(), 0.3);
    }
    let whole: Vec<f32> = values(5, 6, 3000).iter().map(|x| 1.0 + x * 0.3).collect();
    assert_eq!(sums, whole);
}
