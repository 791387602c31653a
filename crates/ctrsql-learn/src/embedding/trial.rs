//! One run of training with a fixed penalty, from the first iterate until it stops.

use std::ops::Range;

use rayon::prelude::*;

use super::adagrad::{Rates, State};
use super::adam::Adam;
use super::baseline::Baseline;
use super::descent::{Average, Batching, Descent};
use super::design::{Design, Embeddings, Settings};
use super::field_pairs::Pairs;
use super::mixture::Margins;
use super::problem::{Feature, Head, Iterate, NO_EMBEDDING, Problem};
use crate::Result;
use crate::dataset::{Dataset, INTERCEPT};
use crate::learner::{History, MeanLoss, Progress, Task};
use crate::linear::Weights;
use crate::link::log_odds;
use crate::order::visit_rows;
use crate::random::{Random, mix};

/// The size of an embedding's numbers at the start. Embeddings of zero would never move.
const INITIAL_SIZE: f32 = 0.03;
/// AdaGrad's accumulator for an embedding starts here, which is small beside one batch's squared gradient.
const INITIAL_EMBEDDING_SQUARES: f32 = 0.01;
/// That for a weight starts higher, so that a rare feature's first row does not decide it.
const INITIAL_WEIGHT_SQUARES: f32 = 10.0;
/// The rate of the linear weights, and Adam's, over that of the embeddings.
const WEIGHT_RATE_RATIO: f32 = 0.3;
const DENSE_RATE_RATIO: f32 = 0.01;
/// The layers' weight decay, which keeps them from growing to evade the penalty on the embeddings.
const DENSE_DECAY: f32 = 0.1;
/// Keeps a penalty finite in `f32`, for a feature of tiny values or weights or a huge option.
const MAX_DECAY: f64 = 1e9;
/// Keeps its product with a penalty finite, for a feature too tiny to scale.
const MAX_CENTER: f64 = 1e18;
/// A pass that lowers the held-out loss by less than this share does not reset the patience.
const LEAST_GAIN: f64 = 1e-3;
/// A trial is given up if, at the pace of its last pass, it would not catch up with the best in this many.
const CATCH_UP_PASSES: f64 = 5.0;

/// What sets one trial apart from another.
#[derive(Clone, Copy)]
pub struct Choice {
    pub factor_l2: f64,
    /// Whether the linear weights start at the baseline's. From zero, they leave more for the embeddings to
    /// learn, which usually ends better.
    pub is_warm: bool,
    /// The most passes.
    pub passes: usize,
}

pub struct Trial {
    pub choice: Choice,
    /// The average of the iterates, after the best pass.
    pub iterate: Iterate,
    pub history: History,
    pub converged: Option<bool>,
}

impl Trial {
    pub fn held_out_loss(&self) -> f64 {
        self.history.validation_losses.get(self.history.iterations).copied().unwrap_or(f64::INFINITY)
    }
}

/// What the trials of a fit have in common.
pub struct Trials<'a> {
    settings: &'a Settings,
    design: &'a Design<'a>,
    problem: Problem,
    learning_rate: f64,
    batching: Batching,
    /// A number of rows, and each slot's weight among so many first rows.
    slot_weights: (usize, Vec<f64>),
    /// The least held-out loss of the last trial, whether or not it won.
    pub last_loss: f64,
}

impl<'a> Trials<'a> {
    pub fn new(
        settings: &'a Settings,
        design: &'a Design<'a>,
        data: &Dataset,
        min_count: u64,
        learning_rate: f64,
        batching: Batching,
    ) -> Result<Self> {
        let problem = design.problem(data, min_count)?;
        Ok(Self {
            settings,
            design,
            problem,
            learning_rate,
            batching,
            slot_weights: (0, Vec::new()),
            last_loss: f64::INFINITY,
        })
    }

    /// The memory that it holds between trials.
    pub fn bytes(&self) -> usize {
        self.problem.features.len() * (size_of::<Feature>() + size_of::<f64>())
    }

    /// Trains on the first `training_rows`, and stops by the rows from `first_held_out` on. Returns the
    /// better of this trial and `rival`.
    pub fn run(
        &mut self,
        data: &Dataset,
        baseline: &Baseline,
        choice: Choice,
        (training_rows, first_held_out): (usize, usize),
        mut rival: Option<Trial>,
    ) -> Result<Trial> {
        self.set_starts(data, baseline, choice);
        self.weigh_slots(data, training_rows)?;
        let (rows, held_out) = (&data.rows, first_held_out..data.rows.totals().rows);
        let mut descent = self.descent(data, baseline, choice);
        let mut average = Average::new(&descent, data);
        let mut progress = Progress::new(&**rows.host(), self.settings.stopping, self.learning_rate)
            .with_least_gain(LEAST_GAIN);
        // The loss that divergence is judged against.
        let mut loss = match self.design.start {
            Some(_) => descent.loss(None, rows, 0..training_rows)?,
            None => constant_loss(data),
        };
        let (mut kept, mut least) =
            (None::<Iterate>, rival.as_ref().map_or(f64::INFINITY, Trial::held_out_loss));
        let mut before = None;
        for pass in 0.. {
            let held_out_loss = descent.loss(Some(&average.iterate), rows, held_out.clone())?;
            // A random start is no model, however it does on a few held-out rows.
            let is_model = pass > 0 || self.design.has_trained_embeddings();
            progress.record(loss, held_out_loss.map(|loss| if is_model { loss } else { f64::MAX }))?;
            if let Some(held_out_loss) = held_out_loss.filter(|&loss| is_model && loss < least) {
                least = held_out_loss;
                match kept.take().or(rival.take().map(|rival| rival.iterate)) {
                    Some(room) => kept.insert(room).copy_from(&average.iterate),
                    None => kept = Some(average.iterate.clone()),
                }
            }
            if pass == choice.passes || progress.has_stalled() {
                break;
            }
            if let (Some(_), Some(now), Some(before)) = (&rival, held_out_loss, before.filter(|_| pass > 1))
                && now - least > CATCH_UP_PASSES * (before - now)
            {
                break;
            }
            before = held_out_loss;
            loss = average.pass(&mut descent, rows, training_rows)?;
        }
        // Where the rate is ours and held-out rows judge the result, a poor trial simply loses.
        if held_out.is_empty() || self.settings.learning_rate.is_some() {
            progress.check_final_loss()?;
        }
        let (history, converged) = progress.into_history();
        let trial = Trial { choice, iterate: kept.unwrap_or(average.iterate), history, converged };
        self.last_loss = trial.held_out_loss();
        Ok(rival.unwrap_or(trial))
    }

    /// The margins of these rows under the baseline and under a trial.
    pub fn margins(
        &mut self,
        data: &Dataset,
        baseline: &Baseline,
        trial: &Trial,
        numbers: Range<usize>,
    ) -> Result<Vec<Margins>> {
        self.set_starts(data, baseline, trial.choice);
        let mut margins = Vec::with_capacity(numbers.len());
        let mut descent = Descent::new(
            &self.problem,
            Iterate::default(),
            Vec::new(),
            data,
            self.batching,
            self.rates(),
            Random::new(0),
        );
        descent.score(Some(&trial.iterate), &data.rows, numbers, |row, trained| {
            margins.push(Margins {
                baseline: baseline.margin(row),
                trained,
                label: row.label,
                weight: row.weight,
            });
        })?;
        Ok(margins)
    }

    /// The numbers of the model whose margins are `share` of an iterate's, and otherwise the baseline's.
    pub fn finish(
        mut self,
        data: &Dataset,
        baseline: &Baseline,
        choice: Choice,
        iterate: Iterate,
        share: f64,
    ) -> (Weights, Option<Embeddings>) {
        self.set_starts(data, baseline, choice);
        let features = &self.problem.features;
        let weight = |((feature, &added), base): ((&Feature, &f32), &f64)| {
            base + share * (feature.start + f64::from(added) * feature.scale - base)
        };
        let weights: Vec<f64> =
            features.iter().zip(&iterate.weights).zip(&baseline.weights).map(weight).collect();
        let embedded =
            || features.iter().zip(&data.indices).filter(|(feature, _)| feature.position != NO_EMBEDDING);
        let fields: Vec<u32> = embedded().map(|(feature, _)| feature.field).collect();
        let embeddings = Embeddings {
            features: embedded().map(|(_, &index)| index).collect(),
            scales: embedded().map(|(feature, _)| feature.scale).collect(),
            values: match self.problem.head.second_half() {
                Some(half) => half.join_halves(&iterate.embeddings, &fields),
                None => iterate.embeddings,
            },
            fields,
            dense: iterate.dense,
            output_scale: share * self.problem.output_scale,
        };
        (Weights::of_slots(data, &weights), Some(embeddings))
    }

    fn set_starts(&mut self, data: &Dataset, baseline: &Baseline, choice: Choice) {
        for (feature, &weight) in self.problem.features.iter_mut().zip(&baseline.weights) {
            feature.start = if choice.is_warm { weight } else { 0.0 };
        }
        if !choice.is_warm {
            let totals = data.rows.totals();
            self.problem.features[INTERCEPT].start = log_odds(totals.clicks / totals.weight);
        }
    }

    fn weigh_slots(&mut self, data: &Dataset, training_rows: usize) -> Result<()> {
        let rows = data.rows.totals().rows;
        if self.slot_weights.0 == training_rows {
            return Ok(());
        }
        // The counts are nearly the answer if every weight is 1 and few rows are left out.
        let (mut weights, numbers, sign) = match data.rows.is_plain() && 2 * training_rows > rows {
            true => (data.counts.iter().map(|&count| count as f64).collect(), training_rows..rows, -1.0),
            false => (vec![0.0; data.slots()], 0..training_rows, 1.0),
        };
        visit_rows(&data.rows, numbers, None, |_, row| {
            row.indices.iter().for_each(|&slot| weights[slot as usize] += sign * row.weight);
        })?;
        self.slot_weights = (training_rows, weights);
        Ok(())
    }

    fn rates(&self) -> (Rates, Adam) {
        let rate = self.learning_rate as f32;
        let rates = Rates {
            weights: WEIGHT_RATE_RATIO * rate,
            embeddings: rate,
            weight_squares: INITIAL_WEIGHT_SQUARES,
            embedding_squares: INITIAL_EMBEDDING_SQUARES,
        };
        (rates, Adam { rate: DENSE_RATE_RATIO * rate, decay: DENSE_DECAY, l2: 0.0, steps: 0 })
    }

    /// Each feature's penalties, divided among its rows.
    fn states(&self, baseline: &Baseline, choice: Choice) -> Vec<State> {
        let state = |(slot, (feature, weight)): (usize, (&Feature, &f64))| {
            let (unit, share) =
                (baseline.unit(slot, feature.scale), |penalty: f64| (penalty / weight).min(MAX_DECAY) as f32);
            let center = if self.design.start.is_some() { 0.0 } else { -feature.start / feature.scale };
            State::new(
                share(baseline.precision * unit * unit),
                share(choice.factor_l2),
                center.clamp(-MAX_CENTER, MAX_CENTER) as f32,
            )
        };
        let mut states: Vec<State> =
            self.problem.features.iter().zip(&self.slot_weights.1).enumerate().map(state).collect();
        states[INTERCEPT] = State::new(0.0, 0.0, 0.0);
        states
    }

    fn descent(&self, data: &Dataset, baseline: &Baseline, choice: Choice) -> Descent<'_> {
        let (Design { head, factors, .. }, features) = (self.design, &self.problem.features);
        let (width, mut random) = (head.width(), Random::new(self.settings.seed));
        let (start, seed) =
            (self.design.start.filter(|_| self.design.has_trained_embeddings()), random.bits());
        let slots: Vec<usize> =
            (1..data.slots()).filter(|&slot| features[slot].position != NO_EMBEDDING).collect();
        let mut embeddings = vec![0.0; head.tables() * slots.len() * width];
        embeddings.par_chunks_mut(width).enumerate().for_each(|(position, embedding)| {
            let (table, slot) = (position / slots.len(), slots[position % slots.len()]);
            let field = features[slot].field as usize;
            // Which numbers of a stored embedding this is, and their count in all.
            let (numbers, stored_width) = match head {
                Head::FieldPairs(first) => {
                    let half = head.second_half().filter(|_| table == 1).unwrap_or(*first);
                    (half.numbers(field), first.with(Pairs::All).width())
                }
                _ => (0..if start.is_some() { width } else { *factors }, width),
            };
            let embedding = &mut embedding[..numbers.len()];
            if let Some(start) = start {
                // A new feature starts at zero, as the earlier model would score it.
                if let Some(known) = start.position(data.indices[slot]) {
                    embedding.copy_from_slice(&start.embeddings[known * stored_width..][numbers]);
                }
                return;
            }
            fill_uniformly(
                embedding,
                INITIAL_SIZE,
                &mut Random::new(seed ^ mix((slot + table * data.slots()) as u64)),
            );
            if matches!(head, Head::FieldPairs(_)) && numbers.contains(&(field * factors)) {
                embedding[field * factors - numbers.start..][..*factors].fill(0.0);
            }
        });
        let dense = match (start, head) {
            (Some(start), _) => start.dense.to_vec(),
            (None, Head::Network(network)) => network.random_parameters(&mut random),
            (None, _) => Vec::new(),
        };
        let centers = if start.is_some() { embeddings.clone() } else { Vec::new() };
        let iterate = Iterate { weights: vec![0.0; data.slots()], embeddings, dense };
        let mut descent = Descent::new(
            &self.problem,
            iterate,
            self.states(baseline, choice),
            data,
            self.batching,
            self.rates(),
            random,
        );
        (descent.centers, descent.dropout) = (centers, self.settings.dropout.unwrap_or(0.0) as f32);
        descent
    }
}

/// Numbers within `±size`, four from each draw, since a table can have a hundred million.
fn fill_uniformly(numbers: &mut [f32], size: f32, random: &mut Random) {
    for four in numbers.chunks_mut(4) {
        let draws: [i16; 4] = bytemuck::cast(random.bits());
        for (number, draw) in four.iter_mut().zip(draws) {
            *number = f32::from(draw) * (size / f32::from(i16::MAX));
        }
    }
}

/// The loss of the best constant.
fn constant_loss(data: &Dataset) -> Option<f64> {
    let (totals, mut loss) = (data.rows.totals(), MeanLoss::default());
    let rate = totals.clicks / totals.weight;
    loss.add(Task::Classification, log_odds(rate), rate, 1.0);
    loss.value()
}
