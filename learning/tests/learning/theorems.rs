//! Theorems 1 to 3 on the convex task.

use serde_json::{Value, json};

use crate::additive::Additive;
use crate::experiment::{fedavg, federation, run};

const ROUNDS: usize = 3000;
const SEEDS: u64 = 6;

fn convex(selected: usize, steps: usize, upload: &str, theorem: Value) -> Value {
    json!({
        "data": {"set": "convex", "partition": "natural"},
        "training": {
            "rounds": ROUNDS, "clients": 10, "clients_per_round": selected, "batch": 2, "steps": steps,
            "upload": upload, "rescaling": "unbiased", "evaluate_every": 20, "theorem": theorem,
        },
    })
}

/// The round, and the means over seeds of ‖w − w*‖² and of the bound.
fn curve(tables: &Value) -> Vec<(f64, f64, f64)> {
    let mut curve: Vec<_> = (1..=ROUNDS / 20)
        .map(|point| (20.0 * point as f64, 0.0, 0.0))
        .collect();
    // One thread, since waking others costs more than these rounds do.
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .build()
        .unwrap();
    for seed in 0..SEEDS {
        let (_, reports) = pool
            .install(|| {
                run(
                    &federation(tables, seed),
                    &mut Additive {
                        seed,
                        ratio: |_| unreachable!(),
                    },
                )
            })
            .unwrap();
        for (round, distance, bound) in &mut curve {
            let evaluation = reports[*round as usize - 1].evaluation.as_ref().unwrap();
            *distance += evaluation.distance_squared.unwrap() / SEEDS as f64;
            *bound += evaluation.bound.unwrap() / SEEDS as f64;
        }
    }
    curve
}

/// The least-squares slope of log distance on log round, over the last decade.
fn slope(curve: &[(f64, f64, f64)]) -> f64 {
    let points: Vec<_> = curve
        .iter()
        .filter(|point| point.0 >= ROUNDS as f64 / 10.0)
        .map(|point| (point.0.ln(), point.1.ln()))
        .collect();
    let centre = points.iter().map(|point| point.0).sum::<f64>() / points.len() as f64;
    points.iter().map(|(x, y)| (x - centre) * y).sum::<f64>()
        / points
            .iter()
            .map(|(x, _)| (x - centre).powi(2))
            .sum::<f64>()
}

#[test]
fn each_schedule_converges_as_one_over_t_under_its_bound() {
    for (number, selected, steps, upload, spread_db) in [
        (1, 10, 1, "model", 0),
        (1, 10, 5, "model", 20),
        (2, 4, 1, "model", 0),
        (2, 4, 5, "model", 10),
        (3, 4, 1, "differential", 0),
        (3, 4, 5, "differential", 10),
    ] {
        let tables = convex(
            selected,
            steps,
            upload,
            json!({"noise_spread_db": spread_db}),
        );
        assert_eq!(
            fedavg(&tables, 0).unwrap().theorem().unwrap().number(),
            number
        );
        let curve = curve(&tables);
        let (slope, (_, distance, bound)) = (slope(&curve), curve[curve.len() - 1]);
        println!(
            "Theorem {number}, E = {steps}: slope {slope:.2}, distance {distance:.2e}, bound {bound:.2e}"
        );
        assert!(
            (slope + 1.0).abs() < 0.15,
            "Theorem {number}, E = {steps}: slope {slope}"
        );
        assert!(curve.iter().all(|(_, distance, bound)| distance < bound));
    }
}

#[test]
fn constant_noise_does_not_converge() {
    let curve = curve(&convex(10, 1, "model", json!({"noise": "constant"})));
    let (slope, (_, distance, bound)) = (slope(&curve), curve[curve.len() - 1]);
    println!("constant noise: slope {slope:.2}, distance {distance:.2e}, bound {bound:.2e}");
    assert!(slope > 0.0 && distance > bound);
}

#[test]
fn the_schedules_are_the_papers() {
    let theorem = |selected, upload, spread_db: f64| {
        let constants = json!({"mu": 2, "L": 3, "nu": 4, "noise_spread_db": spread_db});
        fedavg(&convex(selected, 5, upload, constants), 0)
            .unwrap()
            .theorem()
            .unwrap()
            .clone()
    };
    let assert_close = |found: f64, expected: f64| {
        assert!(
            (found / expected - 1.0).abs() < 1e-12,
            "{found} against {expected}"
        )
    };
    // γ = 12, so γ + t is 20 in round 8.
    let full = theorem(10, "model", 20.0);
    assert_close(full.learning_rate(8), 1.0 / 20.0);
    assert_close(
        (0..10)
            .map(|client| full.uplink_variance(8, client, 1.0))
            .sum(),
        100.0 / 361.0,
    );
    assert_close(
        (0..10)
            .map(|client| full.downlink_variance(8, client))
            .sum(),
        100.0 / 360.0,
    );
    assert_close(
        full.downlink_variance(8, 9) / full.downlink_variance(8, 0),
        100.0,
    );
    let partial = theorem(4, "model", 10.0);
    assert_close(partial.uplink_variance(8, 9, 1.0), 4.0 / 361.0);
    assert_close(partial.downlink_variance(8, 9), 10.0 / 360.0);
    assert_close(partial.downlink_variance(8, 0), 1.0 / 360.0);
    let differential = theorem(4, "differential", 0.0);
    assert_close(differential.uplink_variance(8, 3, 0.2), 0.05);
    assert_close(differential.downlink_variance(8, 3), 1.0 / (36.0 + 125.0));
}
