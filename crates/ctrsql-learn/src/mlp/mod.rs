//! A multilayer perceptron with ReLU units, trained by minibatch gradient descent.
//!
//! With `x` the scaled inputs, the network and its objective are
//!
//! ```text
//! a₀ = x,    aₖ = max(0, Wₖ aₖ₋₁ + bₖ),    m(x) = center + scale · (wᵀ a_last + b)
//! the weighted mean of log_loss(label, m), or of ½ ((m − label) / scale)² for regression
//! ```
//!
//! For many classes, each has its own `w` and `b`, and the loss is the cross-entropy of their softmax.
//!
//! The first layer is sparse: an input's weights are its embedding, and learn by AdaGrad. The later layers
//! learn by Adam (see `embedding`). `l2` is a weight decay, which an example applies to the weights that it
//! uses. Passes go on while the loss on held-out rows falls, and the best moving average of the iterates is kept.

mod model;

use serde::Serialize;

use crate::Result;
use crate::blocks::{Block, LANES};
use crate::classes::{ClassScores, class_shares, log_shares};
use crate::dataset::{Dataset, INTERCEPT};
use crate::embedding::{
    self, Adam, Average, Batching, Descent, Feature, Head, Iterate, NO_EMBEDDING, Problem, Rates, State,
};
use crate::learner::{Learner, MeanLoss, Output, Parameters, Progress, Scaling, Stopping, Task, Trained};
use crate::link::log_odds;
use crate::order::visit_rows;
use crate::random::Random;
use model::MAX_INPUT;
pub use model::Network;

/// Uniform weights within `±√(3 / inputs)` give the first layer's units the mean square of its inputs.
const INPUT_GAIN: f64 = 3.0;
/// The first biases are random within this, so that a row with no inputs has some active units.
const INITIAL_BIAS: f64 = 0.1;
/// AdaGrad's sums of squared norms start here, which keeps the first steps within the learning rate.
const INITIAL_SQUARES: f32 = 1.0;
/// Adam's rate over `learning_rate`. Its steps do not shrink as AdaGrad's do.
const DENSE_RATE_RATIO: f32 = 0.02;
/// The average's loss falls smoothly, so a pass that gains less than this share does not reset the patience.
const LEAST_GAIN: f64 = 1e-4;
/// By default, a feature is an input if it is in one row of this many. Rarer ones are only memorised.
const ROWS_PER_MIN_COUNT: u64 = 1000;
/// But this many rows are always enough.
const MAX_DEFAULT_MIN_COUNT: u64 = 10;

/// The options of `mlp_train`. `None` leaves the choice to the learner.
#[derive(Serialize)]
pub struct Mlp {
    pub task: Task,
    pub layers: Vec<usize>,
    pub l2: f64,
    pub min_count: Option<u64>,
    pub learning_rate: f64,
    pub max_iter: usize,
    #[serde(flatten)]
    pub stopping: Stopping,
    pub seed: u64,
}

impl Mlp {
    /// The layers after the first. `classes` is 0 unless there are many.
    fn upper_layers(&self, classes: usize) -> embedding::Network {
        let network = embedding::Network {
            rectifies_inputs: true,
            ..embedding::Network::new(1, self.layers[0], &self.layers[1..], (0, 0))
        };
        if classes > 0 { network.with_classes(classes) } else { network }
    }

    /// Training at its start. The first layer's biases are the intercept's embedding.
    fn descent<'a>(
        &self,
        problem: &'a Problem,
        data: &Dataset,
        inputs: usize,
        batching: Batching,
        class_biases: &[f64],
    ) -> Descent<'a> {
        let (mut random, units) = (Random::new(self.seed), self.layers[0]);
        let share = |slot: usize| data.counts[slot] as f64 / data.rows.totals().rows as f64;
        let entries = (1..=inputs).map(share).sum::<f64>().max(1.0);
        let mut embeddings = vec![0.0; (inputs + 1) * units];
        for (slot, weights) in embeddings.chunks_mut(units).enumerate() {
            // A rare feature would have too few rows to unlearn a random start.
            let bound = if slot == INTERCEPT {
                INITIAL_BIAS
            } else {
                (INPUT_GAIN * share(slot).sqrt() / entries).sqrt()
            };
            weights.fill_with(|| (bound * random.signed()) as f32);
        }
        let upper = self.upper_layers(class_biases.len());
        let mut dense = upper.random_parameters(&mut random);
        dense[upper.output.biases]
            .iter_mut()
            .zip(class_biases)
            .for_each(|(bias, &start)| *bias = start as f32);
        let iterate = Iterate { weights: vec![0.0; data.slots()], embeddings, dense };
        // Only the intercept has a linear weight, which is the output's bias.
        let mut states = vec![State::without_weight(self.l2 as f32); data.slots()];
        states[INTERCEPT] = State::new(0.0, 0.0, 0.0);
        let rate = self.learning_rate as f32;
        let rates = Rates {
            weights: rate,
            // The rate is for a step's norm, and not for each of its numbers.
            embeddings: rate / (units as f32).sqrt(),
            weight_squares: INITIAL_SQUARES,
            embedding_squares: INITIAL_SQUARES / units as f32,
        };
        let adam = Adam { rate: DENSE_RATE_RATIO * rate, decay: 0.0, l2: self.l2 as f32, steps: 0 };
        Descent::new(problem, iterate, states, data, batching, (rates, adam), random)
    }

    /// An iterate's layers, as [`Network`] holds them.
    fn layers_of(&self, iterate: &Iterate, classes: usize) -> Vec<Vec<Block>> {
        let (upper, dense) = (self.upper_layers(classes), &iterate.dense);
        let (biases, weights) = iterate.embeddings.split_at(self.layers[0]);
        let first = in_blocks(weights, weights.len() / biases.len(), biases);
        let hidden = upper.hidden.iter().map(|layer| {
            in_blocks(
                &dense[layer.weights.clone()],
                layer.inputs.next_multiple_of(LANES),
                &dense[layer.biases.clone()],
            )
        });
        let output = &upper.output;
        let last = in_blocks(
            &dense[output.weights.clone()],
            output.inputs.next_multiple_of(LANES),
            if classes > 0 { &dense[output.biases.clone()] } else { &iterate.weights[..=INTERCEPT] },
        );
        std::iter::once(first).chain(hidden).chain([last]).collect()
    }

    /// The best constant output, and the standard deviation of a regression's labels.
    fn center_and_scale(&self, data: &Dataset) -> Result<(f64, f64)> {
        let (totals, mut loss) = (data.rows.totals(), MeanLoss::default());
        let mean = totals.clicks / totals.weight;
        match self.task {
            Task::Classification => return Ok((log_odds(mean), 1.0)),
            Task::Multiclass => return Ok((0.0, 1.0)),
            Task::Regression => {}
        }
        visit_rows(&data.rows, 0..totals.rows, None, |_, row| {
            loss.add(self.task, mean, row.label, row.weight);
        })?;
        Ok((mean, loss.value().unwrap_or(0.0).sqrt()))
    }
}

/// A layer's weights in `rows` rows of blocks, filled up with zeros, and then its biases.
fn in_blocks(weights: &[f32], rows: usize, biases: &[f32]) -> Vec<Block> {
    let (units, width) = (biases.len(), biases.len().div_ceil(LANES));
    let mut layer = vec![[0.0; LANES]; (rows + 1) * width];
    for (row, weights) in layer.chunks_mut(width).zip(weights.chunks(units)) {
        row.as_flattened_mut()[..units].copy_from_slice(weights);
    }
    layer[rows * width..].as_flattened_mut()[..units].copy_from_slice(biases);
    layer
}

impl Learner for Mlp {
    fn task(&self) -> Task {
        self.task
    }

    fn can_regress(&self) -> bool {
        true
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        let class_biases =
            if self.task == Task::Multiclass { log_shares(&class_shares(&data.rows)?) } else { Vec::new() };
        let classes = class_biases.len();
        let (training_rows, mut parted) = self.stopping.hold_out(data, self.task)?;
        let data = parted.as_mut().unwrap_or(data);
        let totals = data.rows.totals();
        let min_count = self
            .min_count
            .unwrap_or((totals.rows as u64 / ROWS_PER_MIN_COUNT).clamp(1, MAX_DEFAULT_MIN_COUNT));
        let inputs = data.features_in(min_count);
        let head = Head::Network(self.upper_layers(classes));
        let batching = Batching::new(&head, training_rows, None);
        let bytes = batching.training_bytes(&head, data, inputs + 1);
        let _lease = data
            .reserve_for("the network", bytes)
            .map_err(|error| error.shrunk_by("lower layers, or raise min_count"))?;
        let data = &*data;

        let ((center, scale), scaling) = (self.center_and_scale(data)?, Scaling::new(data, inputs)?);
        let is_regression = self.task == Task::Regression;
        let unused = Feature { start: 0.0, scale: 0.0, position: NO_EMBEDDING, field: 0 };
        let mut features = vec![unused; data.slots()];
        features[INTERCEPT] =
            Feature { start: if is_regression { 0.0 } else { center }, scale: 1.0, position: 0, ..unused };
        for (slot, &scale) in (1..).zip(&scaling.scales) {
            features[slot] = Feature { scale, position: slot as u32, ..unused };
        }
        let problem = Problem {
            head,
            features,
            centers: scaling.centers.clone(),
            max_value: MAX_INPUT as f32,
            task: self.task,
            label_scale: if is_regression { (center, scale.max(f64::MIN_POSITIVE)) } else { (0.0, 1.0) },
            output_scale: 1.0,
            mean_weight: totals.weight / totals.rows as f64,
        };

        let mut descent = self.descent(&problem, data, inputs, batching, &class_biases);
        let (mut average, mut best) = (Average::new(&descent, data), descent.iterate.clone());
        let mut progress =
            Progress::new(&**data.rows.host(), self.stopping, self.learning_rate).with_least_gain(LEAST_GAIN);
        let in_units = |loss: Option<f64>| loss.map(|loss| loss * scale * scale);
        let mut loss = descent.loss(None, &data.rows, 0..training_rows)?;
        loop {
            let held_out = descent.loss(Some(&average.iterate), &data.rows, training_rows..totals.rows)?;
            if progress.record(in_units(loss), in_units(held_out))? {
                best.copy_from(&average.iterate);
            }
            if progress.count() == self.max_iter || progress.has_stalled() {
                break;
            }
            loss = average.pass(&mut descent, &data.rows, training_rows)?;
        }
        let (history, converged) = progress.finish()?;
        drop((descent, average));
        let features = data.indices[1..=inputs].to_vec();
        let network = Network { features, scaling, layers: self.layers_of(&best, classes), center, scale };
        let (parameters, output) = match self.task {
            Task::Classification => (Parameters::Network(network), Output::Logistic),
            Task::Regression => (Parameters::Network(network), Output::Value),
            Task::Multiclass => (ClassScores::Network(network).into_parameters(classes), Output::Probability),
        };
        let mut trained = Trained { converged, ..Trained::new(self, parameters, output, history) };
        if trained.history.iterations == 0 {
            trained.warnings.push("no pass improved on the random start for held-out rows; check the features, or lower learning_rate".to_owned());
        }
        Ok(trained.with("min_count", min_count))
    }
}

#[cfg(test)]
mod tests;
