//! Scoring the global model on the test examples.

use rayon::prelude::*;

use crate::data::spread;
use crate::model::Score;
use crate::{Dataset, FedAvg, Result};

/// The last rounds of a run, which are evaluated in full. The final accuracy is their mean.
pub const FINAL_ROUNDS: usize = 10;

/// Examples scored at once. It is fixed, so that the sums do not depend on the thread count.
pub(crate) const BATCH: usize = 50;

/// How good a model is.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Evaluation {
    /// The share of test examples classified rightly. The convex task has none.
    pub accuracy: Option<f64>,
    /// The mean loss on the test examples.
    pub loss: f64,
    /// How many examples were scored.
    pub examples: usize,
    /// On the convex task, ‖w − w*‖².
    pub distance_squared: Option<f64>,
    /// On the convex task under the theorem policy, the theorem's bound on the mean of `distance_squared`.
    pub bound: Option<f64>,
}

impl FedAvg {
    /// Scores the model that `round` ended with, if the settings ask for that round.
    pub fn evaluate(
        &self,
        round: usize,
        model: &[f32],
        data: &Dataset,
    ) -> Result<Option<Evaluation>> {
        self.check_model(model)?;
        let training = self.training();
        let all = &data.test().rows;
        let rows = if round + FINAL_ROUNDS > training.rounds {
            all.clone()
        } else if round.is_multiple_of(training.evaluate_every) {
            spread(all, training.evaluate_examples.unwrap_or(all.len()))
        } else {
            return Ok(None);
        };
        let scores: Vec<Score> = rows
            .par_chunks(BATCH)
            .map(|rows| {
                self.with_worker(|worker| {
                    data.test().examples.gather(rows, &mut worker.batch);
                    worker.network.score(model, &worker.batch)
                })
            })
            .collect();
        let loss = scores.iter().map(|score| score.loss).sum::<f64>() / rows.len() as f64;
        if !loss.is_finite() {
            return Err(self.diverged(round));
        }
        let correct: usize = scores.iter().map(|score| score.correct).sum();
        let solution = data.solution.as_ref();
        Ok(Some(Evaluation {
            accuracy: solution
                .is_none()
                .then(|| correct as f64 / rows.len() as f64),
            loss,
            examples: rows.len(),
            distance_squared: solution.map(|solution| solution.distance_squared(model)),
            bound: solution
                .zip(self.theorem())
                .map(|(solution, theorem)| theorem.bound(&solution.problem, round)),
        }))
    }
}
