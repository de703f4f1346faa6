//! Settings from JSON, which stands in for an experiment's tables.

use std::path::Path;
use std::sync::Arc;

use airsum_learning::{Dataset, FedAvg, Federation, Link, Result, RoundReport};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

fn table<T: DeserializeOwned + Default>(tables: &Value, name: &str) -> T {
    tables.get(name).map_or_else(T::default, |table| {
        serde_json::from_value(table.clone()).unwrap()
    })
}

pub fn fedavg(tables: &Value, seed: u64) -> Result<FedAvg> {
    FedAvg::new(
        &table(tables, "data"),
        &table(tables, "model"),
        &table(tables, "training"),
        seed,
    )
}

pub fn federation(tables: &Value, seed: u64) -> Federation {
    Federation::load(fedavg(tables, seed).unwrap()).unwrap()
}

/// Settings for a small model on the data at `path`.
pub fn on_data(mut data: Value, path: &Path, clients: usize) -> Value {
    data["path"] = json!(path);
    let kind = if data["set"] == "shakespeare" {
        "lstm"
    } else {
        "mlp"
    };
    json!({
        "data": data,
        "model": {"kind": kind, "hidden": [4]},
        "training": {"rounds": 1, "clients": clients, "clients_per_round": 1, "steps": 2},
    })
}

pub fn load(data: Value, path: &Path, clients: usize) -> Result<Dataset> {
    Dataset::load(&fedavg(&on_data(data, path, clients), 1)?)
}

/// Training and test examples.
pub fn sizes(data: &Dataset) -> (usize, usize) {
    (
        data.shards().iter().map(|shard| shard.len()).sum(),
        data.test().len(),
    )
}

pub fn run(
    federation: &Federation,
    link: &mut dyn Link,
) -> Result<(Arc<Vec<f32>>, Vec<RoundReport>)> {
    let mut model = federation.fedavg().initial_model();
    let rounds = 1..=federation.fedavg().training().rounds;
    let reports = rounds
        .map(|round| federation.run_round(round, &mut model, link))
        .collect::<Result<_>>()?;
    Ok((model, reports))
}

/// Two readings of the same data give the same one, since it depends on the examples and on their order.
pub fn fingerprint(data: Value, path: &Path, clients: usize) -> (Arc<Vec<f32>>, Vec<RoundReport>) {
    run(
        &federation(&on_data(data, path, clients), 1),
        &mut airsum_learning::NoiseFree,
    )
    .unwrap()
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(result: Result<T>, words: &[&str]) {
    let error = result.unwrap_err();
    assert!(error.is_bad_input(), "{error}");
    for word in words {
        assert!(
            error.to_string().contains(word),
            "{word:?} is not in: {error}"
        );
    }
}
