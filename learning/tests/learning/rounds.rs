//! Federated averaging on the built-in digits.

use std::sync::Arc;

use airsum_learning::{
    Aggregate, Dataset, Error, Heard, Link, LinkError, NoiseFree, Round, RoundReport,
};
use serde_json::json;

use crate::additive::{Additive, power};
use crate::experiment::{assert_refused, fedavg, federation, run};

const EQUAL: Additive = Additive {
    seed: 1,
    ratio: |_| 0.316,
};
/// The same 5 dB on average over 100 rounds.
const QUADRATIC: Additive = Additive {
    seed: 1,
    ratio: |round| 0.316 * 3383.5 / (round * round) as f64,
};

fn final_accuracy(reports: &[RoundReport]) -> f64 {
    reports
        .iter()
        .rev()
        .take(10)
        .map(|report| report.evaluation.as_ref().unwrap().accuracy.unwrap())
        .sum::<f64>()
        / 10.0
}

#[test]
fn quadratic_power_beats_equal_power() {
    for seed in 1..=3 {
        let federation = federation(&json!({"training": {"evaluate_every": 100}}), seed);
        let accuracy = |link: &mut dyn Link| final_accuracy(&run(&federation, link).unwrap().1);
        let (free, equal, quadratic) = (
            accuracy(&mut NoiseFree),
            accuracy(&mut { EQUAL }),
            accuracy(&mut { QUADRATIC }),
        );
        println!("seed {seed}: noise-free {free:.3}, equal {equal:.3}, quadratic {quadratic:.3}");
        assert!(free >= 0.94 && quadratic >= equal + 0.03);
    }
}

#[test]
fn the_bytes_depend_on_neither_threads_nor_resuming() {
    for (kind, upload) in [
        ("mlp", "model"),
        ("mnist-cnn", "differential"),
        ("cifar10-cnn", "model"),
    ] {
        let tables = json!({
            "data": {"partition": "dirichlet", "train_examples": 150, "test_examples": 103},
            "model": {"kind": kind, "hidden": [24]},
            "training": {"rounds": 3, "upload": upload, "clients_per_round": 5},
        });
        let on = |threads| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap()
        };
        let (unbroken, reports) = on(1)
            .install(|| run(&federation(&tables, 7), &mut { EQUAL }))
            .unwrap();
        let mut model = fedavg(&tables, 7).unwrap().initial_model();
        for report in reports {
            let resumed = on(3).install(|| {
                federation(&tables, 7).run_round(report.round, &mut model, &mut { EQUAL })
            });
            assert_eq!(resumed.unwrap(), report);
        }
        assert!(model == unbroken);
        assert!(run(&federation(&tables, 8), &mut { EQUAL }).unwrap().0 != unbroken);
    }
}

#[test]
fn the_single_steps_make_the_same_round() {
    let tables = json!({"data": {"partition": "dirichlet"}, "training": {"rounds": 1}});
    let (server, mut link) = (fedavg(&tables, 3).unwrap(), EQUAL);
    let (data, model) = (Dataset::load(&server).unwrap(), server.initial_model());
    let clients = server.select_among(1, &Vec::from_iter(0..20));
    let sizes: Vec<_> = clients
        .iter()
        .map(|&client| data.shards()[client].len())
        .collect();
    let round = server.round(1, &clients, &sizes).unwrap();
    let heard = link.broadcast(&round, &model).unwrap();
    let ratios: Vec<_> = heard.iter().map(|heard| heard.noise_ratio).collect();
    let train = |(&client, heard): (&usize, Heard)| {
        fedavg(&tables, 3)
            .unwrap()
            .local_update(1, client, &data.shards()[client], heard)
            .unwrap()
            .upload
    };
    let uploads: Vec<_> = clients.iter().zip(heard).map(train).collect();
    let next = server
        .server_update(
            &round,
            &model,
            &ratios,
            link.aggregate(&round, &uploads).unwrap(),
        )
        .unwrap();
    assert!(next == run(&federation(&tables, 3), &mut link).unwrap().0);

    assert_eq!(server.select_among(1, &[4, 9]), [4, 9]);
    assert_eq!(
        server.round(1, &[4, 9], &[30, 10]).unwrap().weights,
        [0.75, 0.25]
    );
    assert_refused(server.round(1, &[], &[]), &["0 clients"]);
}

/// One full-batch step at every client, weighted by data size, is one step on all the data.
#[test]
fn clients_count_by_their_data() {
    let after = |clients: usize, upload: &str| {
        let training = json!({"rounds": 3, "clients": clients, "clients_per_round": clients, "batch": 2000, "learning_rate": 1, "upload": upload});
        run(
            &federation(
                &json!({"data": {"partition": "dirichlet"}, "training": training}),
                1,
            ),
            &mut NoiseFree,
        )
        .unwrap()
        .0
    };
    let central = after(1, "model");
    for upload in ["model", "differential"] {
        assert!(
            after(7, upload)
                .iter()
                .zip(central.iter())
                .all(|(a, b)| (a - b).abs() < 1e-6)
        );
    }
}

#[test]
fn the_server_rescales_by_the_closed_form() {
    let server = fedavg(&json!({}), 1).unwrap();
    let model = server.initial_model();
    for (d, u, k) in [
        (0.0, 0.0, 1),
        (0.1, 0.1, 20),
        (8000.0, 8000.0, 20),
        (0.0, 3.0, 4),
    ] {
        let round = server.round(1, &Vec::from_iter(0..k), &vec![1; k]).unwrap();
        let aggregate = Aggregate::new(vec![1.0; model.len()], u / k as f64);
        let found = server
            .server_update(&round, &model, &vec![d; k], aggregate)
            .unwrap()[0];
        let expected = f64::sqrt(1.0 + d) / f64::sqrt(1.0 + (d + u * (1.0 + d)) / k as f64);
        assert!(
            (f64::from(found) / expected - 1.0).abs() < 1e-6,
            "{found} against {expected}"
        );
    }
}

#[test]
fn joint_rescaling_keeps_the_variance_under_any_noise() {
    for (rescaling, keeps_tensors) in [("joint", false), ("joint-by-tensor", true)] {
        let tables = json!({"model": {"hidden": [2000]}, "training": {"rounds": 3, "steps": 1, "learning_rate": 1e-9, "rescaling": rescaling}, "data": {"test_examples": 1}});
        let federation = federation(&tables, 1);
        let before = federation.fedavg().initial_model();
        let (after, _) = run(&federation, &mut { QUADRATIC }).unwrap();
        assert!((power(&after) / power(&before) - 1.0).abs() < 0.03);
        let second_layer = 65 * 2000..;
        let growth = power(&after[second_layer.clone()]) / power(&before[second_layer]);
        assert_eq!(
            (growth - 1.0).abs() < 0.06,
            keeps_tensors,
            "{rescaling}: {growth}"
        );
    }
}

#[test]
fn divergence_names_the_round_and_the_remedy() {
    for (training, remedy) in [
        (json!({"rescaling": "unbiased"}), "training.rescaling"),
        (json!({"learning_rate": 1e6}), "training.learning_rate"),
    ] {
        let error = run(&federation(&json!({"training": training}), 1), &mut {
            QUADRATIC
        })
        .unwrap_err();
        let Error::Diverged { round, .. } = error else {
            panic!("{error}")
        };
        assert!(
            !error.is_bad_input()
                && error.to_string().contains(&format!("round {round}"))
                && error.to_string().contains(remedy)
        );
    }
}

#[test]
fn evaluation_is_sparse_until_the_last_ten_rounds() {
    let tables = json!({"training": {"rounds": 25, "evaluate_every": 7, "evaluate_examples": 40, "decay": 0.5, "decay_every": 10}});
    let (_, reports) = run(&federation(&tables, 1), &mut NoiseFree).unwrap();
    let scored: Vec<_> = reports
        .iter()
        .filter_map(|report| Some((report.round, report.evaluation.as_ref()?.examples)))
        .collect();
    assert_eq!(
        scored,
        Vec::from_iter(
            [(7, 40), (14, 40)]
                .into_iter()
                .chain((16..=25).map(|round| (round, 360)))
        )
    );
    assert_eq!(
        [9, 10, 20].map(|index| reports[index].learning_rate),
        [0.1, 0.05, 0.025]
    );
}

#[test]
fn a_faulty_link_leaves_the_model_as_it_was() {
    struct Faulty(fn(usize) -> Result<Aggregate, LinkError>);
    impl Link for Faulty {
        fn broadcast(
            &mut self,
            round: &Round,
            model: &Arc<Vec<f32>>,
        ) -> Result<Vec<Heard>, LinkError> {
            NoiseFree.broadcast(round, model)
        }

        fn aggregate(
            &mut self,
            _: &Round,
            uploads: &[Arc<Vec<f32>>],
        ) -> Result<Aggregate, LinkError> {
            self.0(uploads[0].len())
        }
    }
    let federation = federation(&json!({}), 1);
    let mut model = federation.fedavg().initial_model();
    for mut link in [
        Faulty(|_| Err("no beacon".into())),
        Faulty(|length| Ok(Aggregate::new(vec![0.0; length - 1], 0.0))),
        Faulty(|length| Ok(Aggregate::new(vec![0.0; length], f64::NAN))),
        Faulty(|length| Ok(Aggregate::new(vec![f32::NAN; length], 0.0))),
    ] {
        let error = federation.run_round(4, &mut model, &mut link).unwrap_err();
        assert!(
            !error.is_bad_input() && error.to_string().contains("round 4"),
            "{error}"
        );
        assert!(model == federation.fedavg().initial_model());
    }
}
