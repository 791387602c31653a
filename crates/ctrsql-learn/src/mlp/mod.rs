//! A multilayer perceptron with ReLU units, trained by stochastic gradient descent.
//!
//! Each input of each layer has a rate of its own (AdaGrad), and a row touches only the inputs
//! that are not zero. So a sparse first layer costs no more than a row's entries.

use serde::Serialize;

use crate::Result;
use crate::blocks::{Block, LANES, add_scaled, are_finite, dot, each_lane};
use crate::dataset::Dataset;
use crate::learner::{
    Learner, MeanLoss, Output, Parameters, Progress, Scaling, Scratch, Stopping, Task, Trained,
};
use crate::link::log_odds;
use crate::order::visit_rows;
use crate::random::Random;
use crate::rows::Row;

/// A scaled input is cut off here, so that an outlier cannot swamp a row.
const LARGEST_INPUT: f64 = 10.0;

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

#[derive(Clone)]
pub struct Network {
    pub features: Vec<u32>,
    pub scaling: Scaling,
    /// Each layer has a line of blocks for each of its inputs, then one for its biases. The last
    /// layer's lines are one block long, and its first unit is the output.
    pub layers: Vec<Vec<Block>>,
    /// The output is `center + scale * unit`.
    pub center: f64,
    pub scale: f64,
}

impl Network {
    /// Each layer, with the blocks in one of its lines.
    pub(crate) fn widths(&self) -> impl Iterator<Item = (&[Block], usize)> {
        self.layers.iter().scan(self.features.len(), |inputs, layer| {
            let width = layer.len() / (*inputs + 1);
            *inputs = width * LANES;
            Some((&layer[..], width))
        })
    }

    pub fn is_sound(&self) -> bool {
        let mut inputs = self.features.len();
        let fits = |(layer, width): (&[Block], usize)| {
            width > 0
                && layer.len() == width * (std::mem::replace(&mut inputs, width * LANES) + 1)
                && are_finite(layer)
        };
        self.widths().all(fits)
            && self.widths().last().is_some_and(|(_, width)| width == 1)
            && self.scaling.is_sound(self.features.len())
            && (self.center + self.scale).is_finite()
    }

    /// The length of each feature's line in the first layer.
    pub fn sizes(&self) -> Vec<(u32, f64)> {
        let lines = self.widths().take(1).flat_map(|(layer, width)| layer.chunks(width));
        self.features
            .iter()
            .zip(lines)
            .map(|(&index, line)| (index, f64::from(dot(line, line)).sqrt()))
            .collect()
    }

    /// Fills `inputs` with the position and the scaled, clipped value of each of the row's inputs.
    #[inline(always)]
    pub(crate) fn scale_inputs(
        &self,
        row: &Row,
        place_of: impl Fn(usize) -> usize,
        inputs: &mut Vec<(usize, f64)>,
    ) {
        self.scaling.apply(row, place_of, inputs);
        inputs.iter_mut().for_each(|input| input.1 = input.1.clamp(-LARGEST_INPUT, LARGEST_INPUT));
    }

    /// Leaves the row's scaled inputs, and the units of one layer after another before ReLU, in `scratch`.
    #[inline]
    pub fn sum(&self, row: &Row, place_of: impl Fn(usize) -> usize, scratch: &mut Scratch) -> f64 {
        let Scratch { inputs, blocks: units, .. } = scratch;
        self.scale_inputs(row, place_of, inputs);
        units.clear();
        let mut below = 0;
        for (layer, width) in self.widths() {
            let start = units.len();
            units.extend_from_slice(&layer[layer.len() - width..]);
            let (earlier, own) = units.split_at_mut(start);
            if start == 0 {
                inputs
                    .iter()
                    .for_each(|&(place, value)| add_scaled(own, value as f32, &layer[place * width..]));
            }
            for (place, &unit) in earlier[below..].as_flattened().iter().enumerate() {
                add_scaled(own, if unit < 0.0 { 0.0 } else { unit }, &layer[place * width..]);
            }
            below = start;
        }
        self.center + self.scale * f64::from(units[below][0])
    }
}

struct Descent {
    /// For each line of each layer, the sum of its squared gradients.
    squares: Vec<Vec<f32>>,
    rate: f32,
    decay: f32,
    /// The loss's slope by the units of one layer, and by those of the layer below.
    slopes: Vec<Block>,
    slopes_below: Vec<Block>,
}

impl Descent {
    /// Steps against the loss of the row that left `scratch`. `slope` is by the output unit.
    #[inline]
    fn learn(&mut self, layers: &mut [Vec<Block>], scratch: &Scratch, slope: f32, weight: f32) {
        self.slopes.clear();
        self.slopes.push([0.0; LANES]);
        self.slopes[0][0] = slope;
        let mut units = &scratch.blocks[..];
        for (layer, squares) in layers.iter_mut().zip(&mut self.squares).rev() {
            let (slopes, width, biases) = (&self.slopes[..], self.slopes.len(), squares.len() - 1);
            let (squares, length) = (&mut squares[..], dot(slopes, slopes));
            let mut step = |line: &mut [Block], place: usize, input: f32, decay: f32| {
                squares[place] += input * input * length;
                let rate = self.rate / squares[place].sqrt();
                let (kept, push) = (1.0 - (rate * decay).min(1.0), rate * input);
                for (own, slopes) in line.iter_mut().zip(slopes) {
                    each_lane!(lane => own[lane] = kept * own[lane] - push * slopes[lane]);
                }
            };
            step(&mut layer[biases * width..], biases, 1.0, 0.0);
            units = &units[..units.len() - width];
            if units.is_empty() {
                for &(place, value) in &scratch.inputs {
                    step(&mut layer[place * width..], place, value as f32, weight * self.decay);
                }
                return;
            }
            self.slopes_below.clear();
            self.slopes_below.resize(biases / LANES, [0.0; LANES]);
            let below = units[units.len() - biases / LANES..].as_flattened().iter();
            for (place, (&unit, slope)) in below.zip(self.slopes_below.as_flattened_mut()).enumerate() {
                if unit > 0.0 {
                    let line = &mut layer[place * width..];
                    *slope = dot(slopes, line);
                    step(line, place, unit, weight * self.decay);
                }
            }
            std::mem::swap(&mut self.slopes, &mut self.slopes_below);
        }
    }
}

impl Mlp {
    /// The inputs and units of each layer, where the first has this many inputs.
    fn shapes(&self, inputs: usize) -> impl Iterator<Item = (usize, usize)> {
        let inputs = std::iter::once(inputs).chain(self.layers.iter().copied());
        inputs.zip(self.layers.iter().copied().chain([1]))
    }

    /// Random weights that keep the units near a size of 1. `shares` says how often each input occurs.
    fn first_layers(&self, shares: &[f64], random: &mut Random) -> Vec<Vec<Block>> {
        let entries: f64 = shares.iter().sum();
        let layer = |(depth, (inputs, units)): (usize, (usize, usize))| {
            let (lines, width) =
                (if depth == 0 { inputs } else { inputs.next_multiple_of(LANES) }, units.div_ceil(LANES));
            let mut layer = vec![[0.0; LANES]; (lines + 1) * width];
            for (place, line) in layer.chunks_mut(width).enumerate() {
                let spread = match depth {
                    0 if place == lines => 0.1,
                    // A rare feature would have too few rows to unlearn a random start.
                    0 => (3.0 * shares[place].sqrt() / entries.max(1.0)).sqrt(),
                    _ if place >= inputs => 0.0,
                    _ if depth == self.layers.len() => 0.3 * (6.0 / inputs as f64).sqrt(),
                    _ => (6.0 / inputs as f64).sqrt(),
                };
                line.as_flattened_mut()[..units].fill_with(|| (spread * random.signed()) as f32);
            }
            layer
        };
        self.shapes(shares.len()).enumerate().map(layer).collect()
    }

    /// The best constant output, and the size of the errors that it leaves.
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
        let min_count = self.min_count.unwrap_or((totals.rows as u64 / 1000).clamp(1, 10));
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
            layers: self.first_layers(&shares, &mut random),
            center,
            scale,
        };
        let mut descent = Descent {
            squares: network.widths().map(|(layer, width)| vec![1.0; layer.len() / width]).collect(),
            rate: self.learning_rate as f32,
            decay: self.l2 as f32,
            slopes: Vec::new(),
            slopes_below: Vec::new(),
        };
        let (mut scratch, mean_weight) = (Scratch::default(), totals.weight / totals.rows as f64);
        let mut pass = |network: &mut Network, numbers, random: Option<&mut Random>| {
            let (mut loss, learns) = (MeanLoss::default(), random.is_some() && scale > 0.0);
            visit_rows(&data.rows, numbers, random, |_, row| {
                let sum = network.sum(row, |slot| slot - 1, &mut scratch);
                let miss = (loss.add(self.task, sum, row.label, row.weight) - row.label) / scale;
                if learns {
                    let weight = row.weight / mean_weight;
                    descent.learn(&mut network.layers, &scratch, (weight * miss) as f32, weight as f32);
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
