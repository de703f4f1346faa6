//! Spreading and mapping give back any vector.

use airsum_phy::Complex32;
use airsum_phy::mapping::Scheme;
use airsum_phy::noise::Gaussian;
use airsum_phy::scaling::{Moments, Scaling};
use airsum_phy::spreading::{Despreader, Spreader, Spreading};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_tensor_comes_back_at_its_own_precision(
        shapes in prop::collection::vec((prop_oneof![0usize..20, 0usize..9000], -35i32..35), 1..5),
        scheme in prop::sample::select(vec![Scheme::Complex, Scheme::Real, Scheme::Energy]),
        subcarriers in prop::sample::select(vec![32, 52, 192]),
        repeats in 1u32..4,
        key: u64,
    ) {
        let lengths: Vec<usize> = shapes.iter().map(|shape| shape.0).collect();
        prop_assume!(lengths.iter().sum::<usize>() > 0);
        let sizes: Vec<f32> = shapes.iter().flat_map(|&(len, power)| vec![10f32.powi(power); len]).collect();
        let mut values = vec![2.0; sizes.len()];
        Gaussian::new(key, 0).add_to(&mut values, 1.0);
        values.iter_mut().zip(&sizes).for_each(|(x, size)| *x *= size);

        let scaling = Scaling::new(&lengths, &[Moments::of_tensors(&values, &lengths)], &[1.0]);
        let spreading = Spreading { tensors: scaling.tensors, width: scheme.width(subcarriers), repeats, key };
        let (mut spreader, mut despreader) = (Spreader::new(spreading.clone()), Despreader::new(spreading.clone()));
        let mut symbol = vec![Complex32::ZERO; subcarriers];
        for row in 0..spreading.rows() {
            spreader.row(&values, row, scheme.row(&mut symbol));
            scheme.map(&mut symbol, row as u32);
            scheme.unmap(&mut symbol);
            despreader.push(scheme.row(&mut symbol));
        }
        let back = despreader.finish().unwrap();
        prop_assert!((0..values.len()).all(|i| (back[i] - values[i]).abs() < 1e-4 * sizes[i]));
    }
}
