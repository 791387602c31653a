//! One pass with a rate for each feature.
//!
//! A feature's weight is a Gaussian belief, whose variance is its rate. Each row moves the means and
//! shrinks the variances, as a Kalman filter would, so well-known weights move little. The evidence
//! of separate streams adds up, which is how partitions merge.

use super::Settings;
use super::label_order::LabelOrder;
use super::objective::LossSum;
use crate::linear::Weights;
use crate::linear::soft_threshold;
use crate::prefetch::prefetch_each;
use crate::rows::Row;

/// Single precision halves the cache misses, which are most of the cost.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Belief {
    mean: f32,
    variance: f32,
}

impl Belief {
    fn new(mean: f64, precision: f64) -> Self {
        Self { mean: mean as f32, variance: (precision.recip() as f32).clamp(f32::MIN_POSITIVE, f32::MAX) }
    }

    fn precision(self) -> f64 {
        f64::from(self.variance).recip()
    }

    fn evidence(self) -> f64 {
        f64::from(self.mean) * self.precision()
    }
}

pub struct Online {
    /// One for each feature, then the intercept's. They are beliefs before the penalties.
    beliefs: Vec<Belief>,
    /// The largest squared value of each feature, or 0 while it has only been 1.
    /// It scales the prior, so that the size of a feature does not matter.
    scales: Vec<f32>,
    prior: Belief,
    l1: f64,
    l2: f64,
    intercept: bool,
    /// Of the rows so far, each scored before it was learnt.
    pub loss: LossSum,
    pub weight: f64,
    pub order: LabelOrder,
}

impl Online {
    pub const BYTES_PER_FEATURE: usize = 12;

    /// `start` gives the weight and precision of some features; `features` stands for the intercept.
    pub fn new(
        features: usize,
        settings: &Settings,
        start: impl Iterator<Item = (usize, f64, Option<f64>)>,
    ) -> Self {
        let prior = Belief::new(0.0, settings.learning_rate().recip());
        let mut beliefs = vec![prior; features + 1];
        // The intercept is free, so its prior is wide.
        beliefs[features].variance = prior.variance.max(1.0);
        for (feature, weight, precision) in start {
            beliefs[feature] = Belief::new(weight, precision.unwrap_or(prior.precision()));
        }
        let Settings { l1, l2, intercept, .. } = *settings;
        Self {
            beliefs,
            scales: Vec::new(),
            prior,
            l1,
            l2: l2.unwrap_or(0.0),
            intercept,
            loss: LossSum::default(),
            weight: 0.0,
            order: LabelOrder::default(),
        }
    }

    /// A feature's weight and variance, under the penalties for the rows so far.
    #[inline(always)]
    fn estimate(&self, belief: Belief) -> (f64, f64) {
        let (mean, variance) = (f64::from(belief.mean), f64::from(belief.variance));
        let shrinkage = 1.0 / (1.0 + self.l2 * self.weight * variance);
        (soft_threshold(mean, self.l1 * self.weight * variance) * shrinkage, variance * shrinkage)
    }

    fn intercept(&self) -> Belief {
        if self.intercept {
            self.beliefs[self.beliefs.len() - 1]
        } else {
            Belief { mean: 0.0, variance: 0.0 }
        }
    }

    #[inline]
    pub fn prefetch(&self, indices: &[u32]) {
        prefetch_each(&self.beliefs, indices);
    }

    #[inline]
    pub fn learn(&mut self, row: &Row) {
        if row.values.is_empty() && self.l1 == 0.0 && self.l2 == 0.0 {
            self.learn_plain(row)
        } else {
            self.learn_any(row)
        }
    }

    /// Learns the intercept, and gives the row's pull on a mean and its gain in precision.
    #[inline(always)]
    fn observe(&mut self, row: &Row, margin: f64, spread: f64) -> (f64, f64) {
        let Belief { mean, variance } = self.intercept();
        let (margin, spread) = (margin + f64::from(mean), spread + f64::from(variance));
        let probability = self.loss.add(margin, row);
        // The steepest slope on the way to the label keeps a heavy row from overshooting.
        let curvature = row.weight * super::objective::steepest_slope(row.label, probability);
        let pull = row.weight * (row.label - probability) / (1.0 + curvature * spread);
        let curvature = row.weight * probability * (1.0 - probability);
        let gain = curvature / (1.0 + curvature * spread);
        let last = self.beliefs.len() - 1;
        if self.intercept {
            let precision = self.beliefs[last].precision() + gain;
            self.beliefs[last] = Belief::new(f64::from(mean) + pull * f64::from(variance), precision);
        }
        self.weight += row.weight;
        self.order.add(row.label);
        (pull, gain)
    }

    /// The common case of categories and no penalty, which needs no division for each feature.
    #[inline(always)]
    fn learn_plain(&mut self, row: &Row) {
        let mut sums = [[0f32; 2]; 2];
        let add = |sum: &mut [f32; 2], index: u32| {
            let Belief { mean, variance } = self.beliefs[index as usize];
            *sum = [sum[0] + mean, sum[1] + variance];
        };
        let (pairs, rest) = row.indices.as_chunks::<2>();
        pairs.iter().for_each(|pair| (0..2).for_each(|lane| add(&mut sums[lane], pair[lane])));
        rest.iter().for_each(|&index| add(&mut sums[0], index));
        let (pull, gain) =
            self.observe(row, (sums[0][0] + sums[1][0]).into(), (sums[0][1] + sums[1][1]).into());
        let (pull, gain) = (pull as f32, gain as f32);
        for &index in row.indices {
            let Belief { mean, variance } = &mut self.beliefs[index as usize];
            *mean += pull * *variance;
            // The gain is below 1 / variance, so the variance stays positive.
            *variance -= gain * *variance * *variance;
        }
    }

    fn learn_any(&mut self, row: &Row) {
        if !row.values.is_empty() {
            self.widen_scales(row);
        }
        let (mut margin, mut spread) = (0.0, 0.0);
        row.for_each(|feature, value| {
            let (weight, variance) = self.estimate(self.beliefs[feature]);
            margin += weight * value;
            spread += variance * value * value;
        });
        let (pull, gain) = self.observe(row, margin, spread);
        row.for_each(|feature, value| {
            let belief = self.beliefs[feature];
            let (weight, variance) = self.estimate(belief);
            let (gained, moved) = (gain * value * value, weight + pull * value * variance);
            let precision = belief.precision() + gained;
            self.beliefs[feature] =
                Belief::new((belief.evidence() + pull * value + gained * moved) / precision, precision);
        });
    }

    fn widen_scales(&mut self, row: &Row) {
        self.scales.resize(self.beliefs.len(), 0.0);
        row.for_each(|feature, value| {
            let square = ((value * value) as f32).min(f32::MAX);
            if value == 1.0 || square <= self.scales[feature] {
                return;
            }
            let (belief, scale) = (&mut self.beliefs[feature], &mut self.scales[feature]);
            let precision = if *scale > 0.0 {
                belief.precision() + self.prior.precision() * f64::from(square - *scale)
            } else if belief.variance == self.prior.variance {
                belief.precision() * f64::from(square)
            } else {
                belief.precision()
            };
            *belief = Belief::new(
                if *scale > 0.0 { belief.evidence() / precision } else { belief.mean.into() },
                precision,
            );
            *scale = square;
        });
    }

    /// Adds the evidence of a stream that began, like this one, as `origin`.
    pub fn merge(&mut self, other: &Self, origin: &Self) {
        for ((ours, &theirs), &start) in self.beliefs.iter_mut().zip(&other.beliefs).zip(&origin.beliefs) {
            if theirs == start {
                continue;
            }
            // Both hold the start, which must count once; a feature of small values has shed it.
            let shared = f64::from(ours.variance.max(theirs.variance) <= start.variance);
            let precision = ours.precision() + theirs.precision() - shared * start.precision();
            let evidence = ours.evidence() + theirs.evidence() - shared * start.evidence();
            *ours = if *ours == start { theirs } else { Belief::new(evidence / precision, precision) };
        }
        self.scales.resize(self.scales.len().max(other.scales.len()), 0.0);
        self.scales.iter_mut().zip(&other.scales).for_each(|(ours, theirs)| *ours = ours.max(*theirs));
        self.loss.merge(other.loss);
        self.weight += other.weight;
        self.order.merge(other.order);
    }

    /// The model, with each feature under the index that `index_of` gives it.
    pub fn finish(&self, index_of: impl Fn(usize) -> u32) -> Weights {
        let last = self.beliefs.len() - 1;
        let entry = |(feature, &belief): (usize, &Belief)| {
            let weight = self.estimate(belief).0;
            (weight != 0.0).then(|| (index_of(feature), belief.variance.recip(), weight))
        };
        let mut entries: Vec<_> = self.beliefs[..last].iter().enumerate().filter_map(entry).collect();
        entries.sort_unstable_by_key(|entry| entry.0);
        Weights {
            intercept: self.intercept().mean.into(),
            indices: entries.iter().map(|entry| entry.0).collect(),
            values: entries.iter().map(|entry| entry.2).collect(),
            precisions: entries
                .iter()
                .map(|entry| entry.1)
                .chain([self.beliefs[last].variance.recip()])
                .collect(),
        }
    }

    /// The state as numbers, for [`Self::load`] in another process.
    pub fn save(&self) -> Vec<f64> {
        let singles = self
            .beliefs
            .iter()
            .flat_map(|belief| [belief.mean, belief.variance])
            .chain(self.scales.iter().copied());
        let sums = [self.loss.value(), self.weight].into_iter().chain(self.order.save());
        sums.chain(singles.map(f64::from)).collect()
    }

    pub fn load(&mut self, saved: &[f64]) {
        let singles: Vec<f32> =
            saved[2 + LabelOrder::NUMBERS..].iter().map(|&number| number as f32).collect();
        let (beliefs, scales) = singles.split_at(2 * self.beliefs.len());
        (self.loss, self.weight) = (LossSum::of(saved[0]), saved[1]);
        self.order = LabelOrder::load(std::array::from_fn(|place| saved[2 + place]));
        self.beliefs =
            beliefs.as_chunks().0.iter().map(|&[mean, variance]| Belief { mean, variance }).collect();
        self.scales = scales.to_vec();
    }
}
