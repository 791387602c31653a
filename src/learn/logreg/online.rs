//! One pass with a rate for each feature.
//!
//! A feature keeps the evidence for its weight as a Gaussian: a precision, and the precision times
//! the mean. A row adds to both, so well-known weights move little. Evidence from separate streams
//! adds up too, which is how partitions merge.

use super::objective::{probability_and_loss, soft_threshold};
use super::{Settings, Weights};
use crate::learn::rows::Row;

#[derive(Clone, Copy, Debug, Default)]
struct Belief {
    pull: f64,
    precision: f64,
}

pub struct Online {
    /// One for each feature, then the intercept's.
    beliefs: Vec<Belief>,
    /// The largest squared value of each feature, or 0 while only rows of ones have had it.
    /// It scales the prior, so that the size of a feature does not matter.
    scales: Vec<f32>,
    prior: f64,
    l1: f64,
    l2: f64,
    intercept: bool,
    /// The summed loss of the rows, each scored before it was learnt, and their weight.
    pub loss: f64,
    pub weight: f64,
    entries: Vec<(f64, f64)>,
    damp: f64,
}

impl Online {
    pub const BYTES_PER_FEATURE: usize = 20;

    /// `start` gives the weight and precision of some features; `features` stands for the intercept.
    pub fn new(
        features: usize,
        settings: &Settings,
        start: impl Iterator<Item = (usize, f64, Option<f64>)>,
    ) -> Self {
        let prior = 1.0 / settings.learning_rate();
        let mut beliefs = vec![Belief { pull: 0.0, precision: prior }; features + 1];
        // The intercept is free, so its prior is wide.
        beliefs[features].precision = prior.min(1.0);
        for (feature, weight, precision) in start {
            let precision = precision.unwrap_or(prior);
            beliefs[feature] = Belief { pull: weight * precision, precision };
        }
        let Settings { l1, l2, intercept, .. } = *settings;
        let l2 = l2.unwrap_or(0.0);
        Self {
            beliefs,
            scales: Vec::new(),
            prior,
            l1,
            l2,
            intercept,
            loss: 0.0,
            weight: 0.0,
            entries: Vec::new(),
            damp: super::dual::knob("DAMP", 1.0),
        }
    }

    /// A feature's weight and variance, under the penalties for the rows so far.
    #[inline(always)]
    fn estimate(&self, belief: Belief) -> (f64, f64) {
        let variance = 1.0 / (belief.precision + self.l2 * self.weight);
        (soft_threshold(belief.pull, self.l1 * self.weight) * variance, variance)
    }

    fn estimate_intercept(&self) -> (f64, f64) {
        let Belief { pull, precision } = self.beliefs[self.beliefs.len() - 1];
        if self.intercept { (pull / precision, 1.0 / precision) } else { (0.0, 0.0) }
    }

    fn widen_scales(&mut self, row: &Row) {
        self.scales.resize(self.beliefs.len(), 0.0);
        row.for_each(|feature, value| {
            let (belief, scale) = (&mut self.beliefs[feature], &mut self.scales[feature]);
            let square = ((value * value) as f32).min(f32::MAX);
            if square <= *scale {
                return;
            }
            if *scale > 0.0 {
                belief.precision += self.prior * f64::from(square - *scale);
            } else if belief.precision == self.prior {
                belief.precision *= f64::from(square);
                belief.pull *= f64::from(square);
            }
            *scale = square;
        });
    }

    #[inline]
    pub fn learn(&mut self, row: &Row) {
        if !row.values.is_empty() {
            self.widen_scales(row);
        }
        let mut entries = std::mem::take(&mut self.entries);
        entries.clear();
        let intercept = self.estimate_intercept();
        let (mut margin, mut spread) = intercept;
        row.for_each(|feature, value| {
            let (weight, variance) = self.estimate(self.beliefs[feature]);
            margin += weight * value;
            spread += variance * value * value;
            entries.push((weight, variance));
        });
        let (probability, loss) = probability_and_loss(margin, row.label);
        // The steepest slope on the way to the label keeps a heavy row from overshooting.
        let steepest = 0.5f64.max(row.label.min(probability)).min(row.label.max(probability));
        let pull = row.weight * (row.label - probability)
            / (1.0 + row.weight * steepest * (1.0 - steepest) * spread);
        let curvature = row.weight * probability * (1.0 - probability);
        let gain = self.damp * curvature / (1.0 + curvature * spread);
        let update = |belief: &mut Belief, (weight, variance): (f64, f64), value: f64| {
            let gained = gain * value * value;
            belief.precision += gained;
            belief.pull += pull * value + gained * (weight + pull * value * variance);
        };
        let mut estimates = entries.iter();
        row.for_each(|feature, value| {
            update(&mut self.beliefs[feature], *estimates.next().unwrap_or(&intercept), value);
        });
        let last = self.beliefs.len() - 1;
        update(&mut self.beliefs[last], intercept, 1.0);
        self.entries = entries;
        self.loss += row.weight * loss;
        self.weight += row.weight;
    }

    /// Adds the evidence of a stream that began, like this one, as `origin`.
    pub fn merge(&mut self, other: &Self, origin: &Self) {
        if !other.scales.is_empty() {
            self.scales.resize(self.beliefs.len(), 0.0);
        }
        for (feature, belief) in self.beliefs.iter_mut().enumerate() {
            let (theirs, start) = (other.beliefs[feature], origin.beliefs[feature]);
            if theirs.precision == start.precision && theirs.pull == start.pull {
                continue;
            }
            // A feature of small values has a prior below the one it began with.
            let shared = start.precision.min(theirs.precision).min(belief.precision);
            let is_untouched = belief.precision == start.precision && belief.pull == start.pull;
            *belief = match is_untouched {
                true => theirs,
                false => Belief {
                    precision: belief.precision + theirs.precision
                        - if shared < start.precision { 0.0 } else { shared },
                    pull: belief.pull + theirs.pull - if shared < start.precision { 0.0 } else { start.pull },
                },
            };
        }
        self.scales.iter_mut().zip(&other.scales).for_each(|(ours, theirs)| *ours = ours.max(*theirs));
        self.loss += other.loss;
        self.weight += other.weight;
    }

    /// The model, with each feature under the index that `index_of` gives it.
    pub fn finish(&self, index_of: impl Fn(usize) -> u32) -> Weights {
        let (intercept_belief, features) =
            (self.beliefs[self.beliefs.len() - 1], &self.beliefs[..self.beliefs.len() - 1]);
        let entry = |(feature, belief): (usize, &Belief)| {
            let weight = self.estimate(*belief).0;
            (weight != 0.0).then(|| (index_of(feature), weight, belief.precision as f32))
        };
        let mut entries: Vec<_> = features.iter().enumerate().filter_map(entry).collect();
        entries.sort_unstable_by_key(|entry| entry.0);
        Weights {
            intercept: self.estimate_intercept().0,
            indices: entries.iter().map(|entry| entry.0).collect(),
            values: entries.iter().map(|entry| entry.1).collect(),
            precisions: entries
                .iter()
                .map(|entry| entry.2)
                .chain([intercept_belief.precision as f32])
                .collect(),
        }
    }

    /// The state as numbers, for [`Self::load`] in another process.
    pub fn save(&self) -> Vec<f64> {
        let beliefs = self.beliefs.iter().flat_map(|belief| [belief.pull, belief.precision]);
        [self.loss, self.weight]
            .into_iter()
            .chain(beliefs)
            .chain(self.scales.iter().map(|&scale| scale.into()))
            .collect()
    }

    pub fn load(&mut self, saved: &[f64]) {
        let (beliefs, scales) = saved[2..].split_at(2 * self.beliefs.len());
        (self.loss, self.weight) = (saved[0], saved[1]);
        self.beliefs =
            beliefs.as_chunks().0.iter().map(|&[pull, precision]| Belief { pull, precision }).collect();
        self.scales = scales.iter().map(|&scale| scale as f32).collect();
    }
}
