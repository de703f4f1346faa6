//! What the offset γ in the law (γ + t)² does to the gain range and to the accuracy.
//!
//! `cargo run --release --example offsets`

use airsum::{Experiment, Plan, Training};

fn main() -> airsum::Result<()> {
    let mut experiment = Experiment::load("digits")?;
    experiment.air = "additive".into();
    println!("offset  gain range  accuracy");
    for offset in [0.0, 10.0, 100.0, 1000.0] {
        experiment.power.offset = offset;
        let range_db = Plan::new(&experiment)?.gain_range_db;
        let summary = Training::new(&experiment)?.run(None, |_round| ())?;
        let percent = 100.0 * summary.final_accuracy.unwrap_or(0.0);
        println!("{offset:>6}  {range_db:>7.1} dB  {percent:>6.1} %");
    }
    Ok(())
}
