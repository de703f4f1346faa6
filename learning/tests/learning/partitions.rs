//! Dealing the digits to the clients.

use airsum_learning::{Dataset, Result, Shard};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::damage::seeded;
use crate::experiment::{assert_refused, fedavg, sizes};

fn deal(data: Value, clients: usize, seed: u64) -> Result<Dataset> {
    Dataset::load(&fedavg(
        &json!({"data": data, "training": {"clients": clients, "clients_per_round": 1}}),
        seed,
    )?)
}

fn histogram<'a>(shards: impl IntoIterator<Item = &'a Shard>) -> [usize; 10] {
    let mut counts = [0; 10];
    shards
        .into_iter()
        .flat_map(Shard::labels)
        .for_each(|label| counts[label] += 1);
    counts
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn every_example_is_dealt_once(clients in 10..=700usize, each in 1..=2usize, log_alpha in -3.0..3.0f64, seed: u64) {
        let all = histogram(deal(json!({}), 1, 0).unwrap().shards());
        let iid = deal(json!({}), clients, seed).unwrap();
        let labels = deal(json!({"partition": "labels", "labels_per_client": each}), clients, seed).unwrap();
        let dirichlet = deal(json!({"partition": "dirichlet", "alpha": 10f64.powf(log_alpha)}), clients, seed).unwrap();
        for data in [&iid, &labels, &dirichlet] {
            prop_assert_eq!((data.shards().len(), histogram(data.shards())), (clients, all));
            prop_assert!(data.shards().iter().all(|shard| shard.len() > 0));
        }
        prop_assert!(iid.shards().iter().all(|shard| shard.len().abs_diff(1437 / clients) <= 1));
        prop_assert!(labels.shards().iter().all(|shard| histogram([shard]).iter().filter(|&&count| count > 0).count() <= each));
    }
}

/// Shares p of a symmetric Dirichlet distribution over N clients have E Σ p² = (α + 1)/(Nα + 1).
#[test]
fn dirichlet_shares_have_their_second_moment() {
    for alpha in [0.1, 1.0, 10.0] {
        let mut moment = 0.0;
        for seed in 0..20 {
            let data = deal(json!({"partition": "dirichlet", "alpha": alpha}), 5, seed).unwrap();
            let totals = histogram(data.shards());
            for shard in data.shards() {
                moment += histogram([shard])
                    .iter()
                    .zip(totals)
                    .map(|(&count, total)| (count as f64 / total as f64).powi(2))
                    .sum::<f64>()
                    / 200.0;
            }
        }
        assert!(
            (moment / ((alpha + 1.0) / (5.0 * alpha + 1.0)) - 1.0).abs() < 0.08,
            "α = {alpha}: {moment}"
        );
    }
}

#[test]
fn sizes_can_be_cut_but_not_under_the_clients() {
    assert_eq!(sizes(&deal(json!({}), 20, 1).unwrap()), (1437, 360));
    assert_eq!(
        sizes(&deal(json!({"train_examples": 100, "test_examples": 7}), 20, 1).unwrap()),
        (100, 7)
    );
    assert_refused(
        deal(json!({}), 1438, 1),
        &["training.clients is 1438", "1437"],
    );
    assert_refused(
        deal(json!({"partition": "labels"}), 4, 1),
        &["labels_per_client", "10 labels"],
    );
}
