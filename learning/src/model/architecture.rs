//! From settings to layers and tensors.

use rand::Rng;

use super::classifier::{Classifier, Stage};
use super::dense::Dense;
use super::quadratic::Quadratic;
use super::{Layer, Network};
use crate::data::Shape;
use crate::error::require;
use crate::random::{Purpose, stream};
use crate::{
    DataSettings, Error, ModelKind, ModelSettings, Result, TrainingSettings, convex, limits,
};

/// A named part of the model's vector, in row-major order.
#[derive(Clone, Debug, PartialEq)]
pub struct Tensor {
    /// Such as `dense1.weight`.
    pub name: String,
    /// Its extent along each axis.
    pub shape: Vec<usize>,
    /// Its values start uniform within ± this.
    initial_bound: f32,
}

impl Tensor {
    /// The product of its shape.
    pub fn parameter_count(&self) -> usize {
        self.shape.iter().product()
    }
}

/// A layer without its scratch memory.
#[derive(Clone, Copy, Debug)]
enum Plan {
    Dense(Dense),
}

/// A model's layers and tensors.
#[derive(Debug)]
pub(crate) struct Architecture {
    pub shape: Shape,
    pub tensors: Vec<Tensor>,
    /// Each layer, with the parameters up to its end and its outputs for one example.
    layers: Vec<(Plan, usize, usize)>,
    curvatures: Option<Vec<f32>>,
}

impl Architecture {
    pub fn new(
        data: &DataSettings,
        model: &ModelSettings,
        training: &TrainingSettings,
    ) -> Result<Self> {
        let kind = model.kind_for(data.set);
        let hidden = model.hidden.as_deref().unwrap_or(kind.default_hidden());
        let shape = Shape::of(data)?;
        let mut built = Self {
            shape,
            tensors: Vec::new(),
            layers: Vec::new(),
            curvatures: None,
        };
        match (kind, shape) {
            (ModelKind::Mlp, Shape::Row { features, classes }) => {
                built.add_dense(features, hidden, classes)
            }
            (
                ModelKind::Mlp,
                Shape::Image {
                    side,
                    channels,
                    classes,
                },
            ) => built.add_dense(side * side * channels, hidden, classes),
            (ModelKind::Quadratic, Shape::Point { dimension }) => {
                require!(
                    hidden.is_empty(),
                    "model.hidden is set, and the convex task has no layers; remove it"
                );
                built.add_tensor("point".into(), &[dimension], 0.0);
                built.curvatures = Some(convex::curvatures(
                    dimension,
                    &training.theorem.clone().unwrap_or_default(),
                ));
            }
            _ => {
                return Err(Error::Input(format!(
                    "model.kind is \"{kind}\", which cannot take data.set \"{}\"; use \"{}\"",
                    data.set,
                    ModelSettings::default().kind_for(data.set)
                )));
            }
        }
        let count = built.parameter_count();
        require!(
            count <= limits::PARAMETERS,
            "the model has {count} parameters, and {} is the most; lower model.hidden",
            limits::PARAMETERS
        );
        Ok(built)
    }

    fn parameter_count(&self) -> usize {
        self.tensors.iter().map(Tensor::parameter_count).sum()
    }

    fn add_tensor(&mut self, name: String, shape: &[usize], initial_bound: f32) {
        self.tensors.push(Tensor {
            name,
            shape: shape.to_vec(),
            initial_bound,
        });
    }

    /// Weights and bias start within ±1/√fan-in, as PyTorch's do.
    fn add_weight_and_bias(&mut self, layer: &str, shape: &[usize], outputs: usize) {
        let bound = (outputs as f32 / shape.iter().product::<usize>() as f32).sqrt();
        self.add_tensor(format!("{layer}.weight"), shape, bound);
        self.add_tensor(format!("{layer}.bias"), &[outputs], bound);
    }

    fn add_layer(&mut self, plan: Plan, outputs: usize) {
        self.layers.push((plan, self.parameter_count(), outputs));
    }

    fn add_dense(&mut self, mut inputs: usize, hidden: &[usize], classes: usize) {
        for (index, &outputs) in hidden.iter().chain([&classes]).enumerate() {
            self.add_weight_and_bias(&format!("dense{}", index + 1), &[inputs, outputs], outputs);
            self.add_layer(
                Plan::Dense(Dense {
                    inputs,
                    outputs,
                    relu: index < hidden.len(),
                }),
                outputs,
            );
            inputs = outputs;
        }
    }

    /// The convex task's curvatures.
    pub fn curvatures(&self) -> Option<&[f32]> {
        self.curvatures.as_deref()
    }

    pub fn initial_weights(&self, seed: u64) -> Vec<f32> {
        let mut rng = stream(seed, Purpose::Weights, 0, 0);
        let mut weights = Vec::with_capacity(self.parameter_count());
        for tensor in &self.tensors {
            weights.extend(
                (0..tensor.parameter_count())
                    .map(|_| tensor.initial_bound * rng.random_range(-1.0..1.0)),
            );
        }
        weights
    }

    pub fn network(&self) -> Box<dyn Network> {
        if let Some(curvatures) = self.curvatures.clone() {
            return Box::new(Quadratic { curvatures });
        }
        let mut start = 0;
        let stages = self.layers.iter().map(|&(plan, end, outputs)| {
            let layer: Box<dyn Layer> = match plan {
                Plan::Dense(dense) => Box::new(dense),
            };
            Stage::new(layer, std::mem::replace(&mut start, end)..end, outputs)
        });
        Box::new(Classifier {
            stages: stages.collect(),
        })
    }
}
