//! A multilayer perceptron with ReLU units, trained by stochastic gradient descent.
//!
//! With `x` the scaled inputs, the network and its objective are
//!
//! ```text
//! a₀ = x,    aₖ = max(0, Wₖ aₖ₋₁ + bₖ),    m(x) = center + scale · (wᵀ a_last + b)
//! the weighted mean of log_loss(label, m), or of ½ ((m − label) / scale)² for regression
//! ```
//!
//! `l2` is a weight decay, which an example applies to the weights that it uses. The update rule is
//! in `adagrad.rs`. Weights start as in He and others, "Delving Deep into Rectifiers", 2015. Passes go
//! on while the loss on held-out rows falls, and the best pass is kept.

mod adagrad;
mod model;

use serde::Serialize;

use crate::Result;
use crate::blocks::{Block, LANES};
use crate::dataset::Dataset;
use crate::learner::{
    Learner, MeanLoss, Output, Parameters, Progress, Scaling, Scratch, Stopping, Task, Trained,
};
use crate::link::log_odds;
use crate::order::visit_rows;
use crate::random::Random;
use adagrad::AdaGrad;
pub use model::Network;

/// Uniform weights within `±√(6 / inputs)` keep the mean square of ReLU units the same from layer to layer.
const HE_GAIN: f64 = 6.0;
/// The same for the first layer, whose inputs have passed no ReLU.
const INPUT_GAIN: f64 = 3.0;
/// The output's weights start this much smaller, so that training starts near the best constant.
const OUTPUT_SHRINKAGE: f64 = 0.3;
/// The first biases are random within this, so that a row with no inputs has some active units.
const INITIAL_BIAS: f64 = 0.1;
/// AdaGrad's accumulators start here, which keeps the first steps within the learning rate.
const INITIAL_SQUARES: f32 = 1.0;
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
    /// The inputs and units of each layer, where the first has this many inputs.
    fn shapes(&self, inputs: usize) -> impl Iterator<Item = (usize, usize)> {
        let inputs = std::iter::once(inputs).chain(self.layers.iter().copied());
        inputs.zip(self.layers.iter().copied().chain([1]))
    }

    /// Random weights that keep the units near a size of 1. `shares` says how often each input occurs.
    fn initial_layers(&self, shares: &[f64], random: &mut Random) -> Vec<Vec<Block>> {
        let entries: f64 = shares.iter().sum();
        let layer = |(depth, (inputs, units)): (usize, (usize, usize))| {
            let (rows, width) =
                (if depth == 0 { inputs } else { inputs.next_multiple_of(LANES) }, units.div_ceil(LANES));
            let mut layer = vec![[0.0; LANES]; (rows + 1) * width];
            for (position, row_weights) in layer.chunks_mut(width).enumerate() {
                let bound = match depth {
                    0 if position == rows => INITIAL_BIAS,
                    // A rare feature would have too few rows to unlearn a random start.
                    0 => (INPUT_GAIN * shares[position].sqrt() / entries.max(1.0)).sqrt(),
                    _ if position >= inputs => 0.0,
                    _ if depth == self.layers.len() => OUTPUT_SHRINKAGE * (HE_GAIN / inputs as f64).sqrt(),
                    _ => (HE_GAIN / inputs as f64).sqrt(),
                };
                row_weights.as_flattened_mut()[..units].fill_with(|| (bound * random.signed()) as f32);
            }
            layer
        };
        self.shapes(shares.len()).enumerate().map(layer).collect()
    }

    /// The best constant output, and the standard deviation of a regression's labels.
    fn center_and_scale(&self, data: &Dataset) -> Result<(f64, f64)> {
        let (totals, mut loss) = (data.rows.totals(), MeanLoss::default());
        let mean = totals.clicks / totals.weight;
        if self.task == Task::Classification {
            return Ok((log_odds(mean), 1.0));
        }
        visit_rows(&data.rows, 0..totals.rows, None, |_, row| {
            loss.add(self.task, mean, row.label, row.weight);
        })?;
        Ok((mean, loss.value().unwrap_or(0.0).sqrt()))
    }
}

impl Learner for Mlp {
    fn task(&self) -> Task {
        self.task
    }

    fn can_regress(&self) -> bool {
        true
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        let (training_rows, mut parted) = self.stopping.hold_out(data, self.task)?;
        let data = parted.as_mut().unwrap_or(data);
        let totals = data.rows.totals();
        let min_count = self
            .min_count
            .unwrap_or((totals.rows as u64 / ROWS_PER_MIN_COUNT).clamp(1, MAX_DEFAULT_MIN_COUNT));
        let inputs = data.features_in(min_count);
        let numbers: usize =
            self.shapes(inputs).map(|(inputs, units)| (inputs + LANES) * (units + LANES)).sum();
        let _lease = data.reserve_for("the network", 12 * numbers + 64 * data.slots())?;
        let data = &*data;

        let mut random = Random::new(self.seed);
        let shares: Vec<f64> =
            data.counts[1..=inputs].iter().map(|&count| count as f64 / totals.rows as f64).collect();
        let (center, scale) = self.center_and_scale(data)?;
        let mut network = Network {
            features: data.indices[1..=inputs].to_vec(),
            scaling: Scaling::new(data, inputs)?,
            layers: self.initial_layers(&shares, &mut random),
            center,
            scale,
        };
        let squares = network.widths().map(|(layer, width)| vec![INITIAL_SQUARES; layer.len() / width]);
        let mut optimizer = AdaGrad::new(squares.collect(), self.learning_rate as f32, self.l2 as f32);
        let (mut scratch, mean_weight) = (Scratch::default(), totals.weight / totals.rows as f64);
        let mut pass = |network: &mut Network, numbers, random: Option<&mut Random>| {
            let (mut loss, learns) = (MeanLoss::default(), random.is_some() && scale > 0.0);
            visit_rows(&data.rows, numbers, random, |_, row| {
                let sum = network.sum(row, |slot| slot - 1, &mut scratch);
                let residual = (loss.add(self.task, sum, row.label, row.weight) - row.label) / scale;
                if learns {
                    let weight = row.weight / mean_weight;
                    optimizer.learn(&mut network.layers, &scratch, (weight * residual) as f32, weight as f32);
                }
            })?;
            Result::Ok(loss.value())
        };

        let mut progress = Progress::new(&**data.rows.host(), self.stopping, self.learning_rate);
        let mut best = network.clone();
        let mut loss = pass(&mut network, 0..training_rows, None)?;
        loop {
            if progress.record(loss, pass(&mut network, training_rows..totals.rows, None)?)? {
                best.layers.clone_from(&network.layers);
            }
            if progress.count() == self.max_iter || progress.has_stalled() {
                break;
            }
            loss = pass(&mut network, 0..training_rows, Some(&mut random))?;
        }
        let (history, converged) = progress.finish()?;
        let output = if self.task == Task::Classification { Output::Logistic } else { Output::Value };
        let mut trained =
            Trained { converged, ..Trained::new(self, Parameters::Network(best), output, history) };
        if trained.history.iterations == 0 {
            trained.warnings.push("no pass improved on the random start for held-out rows; check the features, or lower learning_rate".to_owned());
        }
        Ok(trained.with("min_count", min_count))
    }
}

#[cfg(test)]
mod tests;
