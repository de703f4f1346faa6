//! Settings, and what is known without the data.

use airsum_learning::{Dataset, TrainingSettings};
use serde_json::json;

use crate::experiment::{assert_refused, fedavg};

#[test]
fn the_models_have_their_sizes_without_data() {
    for (data, parameters) in [
        (json!({}), 65 * 32 + 33 * 10),
        (json!({"set": "mnist"}), 1_663_370),
        (
            json!({"set": "cifar10"}),
            76 * 64 + 1601 * 64 + 4097 * 384 + 385 * 192 + 193 * 10,
        ),
        (
            json!({"set": "shakespeare"}),
            86 * 8 + 265 * 1024 + 513 * 1024 + 257 * 86,
        ),
        (
            json!({"set": "table", "features": 3, "classes": 2}),
            4 * 32 + 33 * 2,
        ),
        (json!({"set": "convex"}), 20),
    ] {
        let fedavg = fedavg(&json!({"data": data}), 1).unwrap();
        assert_eq!(
            (fedavg.parameter_count(), fedavg.initial_model().len()),
            (parameters, parameters)
        );
    }
    let mnist = fedavg(&json!({"data": {"set": "mnist"}}), 1).unwrap();
    assert_eq!(
        (&*mnist.tensors()[2].name, &*mnist.tensors()[2].shape),
        ("conv2.weight", &[64, 5, 5, 32][..])
    );
}

#[test]
fn bad_settings_are_refused_by_their_key() {
    for (tables, key) in [
        (
            json!({"training": {"clients": 5}}),
            "training.clients_per_round is 10",
        ),
        (json!({"training": {"rounds": 0}}), "training.rounds is 0"),
        (json!({"training": {"batch": 1_000_000}}), "training.batch"),
        (
            json!({"training": {"epochs": 1, "steps": 1}}),
            "training.steps",
        ),
        (
            json!({"training": {"learning_rate": -1}}),
            "training.learning_rate",
        ),
        (json!({"training": {"theorem": {}}}), "training.steps"),
        (
            json!({"training": {"theorem": {}, "steps": 1}}),
            "training.rescaling",
        ),
        (
            json!({"training": {"theorem": {"mu": 2, "L": 1}}}),
            "training.theorem.L",
        ),
        (json!({"data": {"alpha": 0.1}}), "data.alpha"),
        (json!({"data": {"partition": "natural"}}), "data.partition"),
        (json!({"data": {"set": "table"}}), "data.features"),
        (json!({"model": {"kind": "lstm"}}), "model.kind"),
        (json!({"model": {"hidden": [16000, 16000]}}), "parameters"),
        (
            json!({"data": {"set": "shakespeare", "window": 1000}, "training": {"batch": 4096}}),
            "activations",
        ),
    ] {
        assert_refused(fedavg(&tables, 1), &[key]);
    }
    assert!(serde_json::from_value::<TrainingSettings>(json!({"epoch": 2})).is_err());
}

#[test]
fn missing_data_says_what_to_get_and_where() {
    let empty = tempfile::tempdir().unwrap();
    for (set, what) in [
        ("mnist", "t10k-images"),
        ("cifar10", "cifar-10-binary.tar.gz"),
        ("shakespeare", "LEAF"),
    ] {
        for path in [
            json!(null),
            json!(empty.path()),
            json!(empty.path().join("absent")),
        ] {
            let fedavg = fedavg(&json!({"data": {"set": set, "path": path}}), 1).unwrap();
            assert_refused(Dataset::load(&fedavg), &[what, "https://", "--data"]);
        }
    }
}
