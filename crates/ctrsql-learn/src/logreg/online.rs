//! The online solver: one pass of Bayesian logistic regression, with a diagonal Laplace approximation.
//!
//! Each weight has a Gaussian posterior with the mean `w[j]` and the variance `v[j]`, which starts as
//! `learning_rate`. With the symbols of [`super`], a row updates its features as an extended Kalman filter
//! would:
//!
//! ```text
//! s = sum_j v[j] * x[j]^2                   the variance of the margin
//! h = c * p * (1 - p)
//! w[j]     += v[j] * x[j] * c * (y - p) / (1 + h * s)
//! 1 / v[j] += x[j]^2 * h / (1 + h * s)
//! ```
//!
//! So `v[j]` is a learning rate that falls as a feature is seen, as AdaGrad's does. Close relatives are in
//! Graepel and others, "Web-scale Bayesian click-through rate prediction" (2010), and Chapelle, Manavoglu
//! and Rosales, "Simple and scalable response prediction for display advertising" (2014).
//!
//! A feature's prior variance is divided by its largest squared value so far, so its unit does not matter
//! (Ross, Mineiro and Langford, "Normalized online learning", 2013). The penalties are applied when a
//! weight is read, as in FTRL. Partitions merge by multiplying their posteriors.

use super::label_order::LabelOrder;
use super::objective::max_curvature;
use super::settings::Settings;
use crate::learner::LossSum;
use crate::linear::{Weights, soft_threshold};
use crate::prefetch::prefetch_each;
use crate::rows::Row;

/// A feature with a larger square than this is left out: its variance would underflow single precision.
const MAX_SQUARE: f32 = 1e30;
/// Up to this square, a feature that has been 1 so far is a level with a hash collision, and not a number.
const COLLISION_SQUARE: f32 = 9.0;

/// Single precision halves the cache misses, which are most of the cost.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Posterior {
    mean: f32,
    variance: f32,
}

impl Posterior {
    fn new(mean: f64, precision: f64) -> Self {
        Self { mean: mean as f32, variance: (precision.recip() as f32).clamp(f32::MIN_POSITIVE, f32::MAX) }
    }

    fn precision(self) -> f64 {
        f64::from(self.variance).recip()
    }

    fn precision_mean(self) -> f64 {
        f64::from(self.mean) * self.precision()
    }
}

pub struct Online {
    /// One for each feature, then the intercept's. The penalties are not applied to them.
    posteriors: Vec<Posterior>,
    /// The largest squared value of each feature, or 0 while it has only been 1.
    largest_squares: Vec<f32>,
    prior: Posterior,
    l1: f64,
    l2: f64,
    intercept: bool,
    /// Whether it began from another model, whose precisions already reflect the features' sizes.
    is_continued: bool,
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
        let prior = Posterior::new(0.0, settings.learning_rate().recip());
        let mut posteriors = vec![prior; features + 1];
        // The intercept is free, so its prior is wide.
        posteriors[features].variance = prior.variance.max(1.0);
        let mut is_continued = false;
        for (feature, weight, precision) in start {
            is_continued = true;
            posteriors[feature] = Posterior::new(weight, precision.unwrap_or(prior.precision()));
        }
        let Settings { l1, l2, intercept, .. } = *settings;
        Self {
            posteriors,
            largest_squares: Vec::new(),
            prior,
            l1,
            l2: l2.unwrap_or(0.0),
            intercept,
            is_continued,
            loss: LossSum::default(),
            weight: 0.0,
            order: LabelOrder::default(),
        }
    }

    /// A feature's weight and variance, under the penalties for the rows so far.
    #[inline(always)]
    fn estimate(&self, posterior: Posterior) -> (f64, f64) {
        let (mean, variance) = (f64::from(posterior.mean), f64::from(posterior.variance));
        let shrinkage = 1.0 / (1.0 + self.l2 * self.weight * variance);
        (soft_threshold(mean, self.l1 * self.weight * variance) * shrinkage, variance * shrinkage)
    }

    fn intercept(&self) -> Posterior {
        if self.intercept {
            self.posteriors[self.posteriors.len() - 1]
        } else {
            Posterior { mean: 0.0, variance: 0.0 }
        }
    }

    #[inline]
    pub fn prefetch(&self, indices: &[u32]) {
        prefetch_each(&self.posteriors, indices);
    }

    #[inline]
    pub fn learn(&mut self, row: &Row) {
        if row.values.is_empty() && self.l1 == 0.0 && self.l2 == 0.0 {
            self.learn_plain(row)
        } else {
            self.learn_any(row)
        }
    }

    /// Learns the intercept, and gives the factors of `v[j] * x[j]` and of `x[j]^2` in the update rule.
    #[inline(always)]
    fn observe(&mut self, row: &Row, margin: f64, margin_variance: f64) -> (f64, f64) {
        let Posterior { mean, variance } = self.intercept();
        let (margin, margin_variance) = (margin + f64::from(mean), margin_variance + f64::from(variance));
        let probability = self.loss.add(margin, row);
        // The largest curvature on the way to the label keeps a heavy row from overshooting.
        let curvature = row.weight * max_curvature(row.label, probability);
        let mean_step = row.weight * (row.label - probability) / (1.0 + curvature * margin_variance);
        let curvature = row.weight * probability * (1.0 - probability);
        let precision_step = curvature / (1.0 + curvature * margin_variance);
        let last = self.posteriors.len() - 1;
        if self.intercept {
            let precision = self.posteriors[last].precision() + precision_step;
            self.posteriors[last] =
                Posterior::new(f64::from(mean) + mean_step * f64::from(variance), precision);
        }
        self.weight += row.weight;
        self.order.add(row.label);
        (mean_step, precision_step)
    }

    /// The common case of categories and no penalty, which needs no division for each feature.
    // Inlined in a larger loop, its sums are kept in memory.
    #[inline(never)]
    fn learn_plain(&mut self, row: &Row) {
        let (posteriors, mut sums) = (&self.posteriors[..], [[0f32; 2]; 4]);
        let add = |sum: &mut [f32; 2], index: u32| {
            let Posterior { mean, variance } = posteriors[index as usize];
            *sum = [sum[0] + mean, sum[1] + variance];
        };
        let (fours, rest) = row.indices.as_chunks::<4>();
        fours.iter().for_each(|four| (0..4).for_each(|part| add(&mut sums[part], four[part])));
        rest.iter().for_each(|&index| add(&mut sums[0], index));
        let [margin, variance] =
            [0, 1].map(|part| (sums[0][part] + sums[1][part]) + (sums[2][part] + sums[3][part]));
        let (mean_step, precision_step) = self.observe(row, margin.into(), variance.into());
        let (posteriors, mean_step, precision_step) =
            (&mut self.posteriors[..], mean_step as f32, precision_step as f32);
        for &index in row.indices {
            let Posterior { mean, variance } = &mut posteriors[index as usize];
            *mean += mean_step * *variance;
            // The step is below 1 / variance, so the variance stays positive.
            *variance -= precision_step * *variance * *variance;
        }
    }

    fn learn_any(&mut self, row: &Row) {
        if !row.values.is_empty() {
            self.rescale_priors(row);
        }
        let (mut margin, mut margin_variance) = (0.0, 0.0);
        row.for_each(|feature, value| {
            if self.is_too_large(feature) {
                return;
            }
            let (weight, variance) = self.estimate(self.posteriors[feature]);
            margin += weight * value;
            margin_variance += variance * value * value;
        });
        let (mean_step, precision_step) = self.observe(row, margin, margin_variance);
        row.for_each(|feature, value| {
            if self.is_too_large(feature) {
                return;
            }
            let posterior = self.posteriors[feature];
            let (weight, variance) = self.estimate(posterior);
            let (gained, moved) = (precision_step * value * value, weight + mean_step * value * variance);
            let precision = posterior.precision() + gained;
            self.posteriors[feature] = Posterior::new(
                (posterior.precision_mean() + mean_step * value + gained * moved) / precision,
                precision,
            );
        });
    }

    #[inline(always)]
    fn is_too_large(&self, feature: usize) -> bool {
        self.largest_squares.get(feature).is_some_and(|&square| square > MAX_SQUARE)
    }

    /// The features that were left out for their size.
    pub fn too_large(&self) -> impl Iterator<Item = usize> {
        (0..self.largest_squares.len()).filter(|&feature| self.is_too_large(feature))
    }

    /// Narrows the prior of each feature that has its largest value yet in this row.
    fn rescale_priors(&mut self, row: &Row) {
        self.largest_squares.resize(self.posteriors.len(), 0.0);
        row.for_each(|feature, value| {
            let square = ((value * value) as f32).min(f32::MAX);
            if square <= self.largest_squares[feature]
                || (value == 1.0 && self.largest_squares[feature] == 0.0)
            {
                return;
            }
            let (posterior, scale) = (&mut self.posteriors[feature], &mut self.largest_squares[feature]);
            let has_only_been_one =
                *scale == 0.0 && !self.is_continued && posterior.variance != self.prior.variance;
            if has_only_been_one && square > COLLISION_SQUARE {
                *scale = 1.0;
            }
            let precision = if *scale > 0.0 {
                posterior.precision() + self.prior.precision() * f64::from(square - *scale)
            } else if posterior.variance == self.prior.variance {
                posterior.precision() * f64::from(square)
            } else {
                posterior.precision()
            };
            *posterior = Posterior::new(
                if *scale > 0.0 { posterior.precision_mean() / precision } else { posterior.mean.into() },
                precision,
            );
            *scale = square;
        });
    }

    /// Multiplies in the posteriors of a stream that began, like this one, as `origin`.
    pub fn merge(&mut self, other: &Self, origin: &Self) {
        for ((ours, &theirs), &start) in
            self.posteriors.iter_mut().zip(&other.posteriors).zip(&origin.posteriors)
        {
            if theirs == start {
                continue;
            }
            // Both include the start, which must count once, unless small values have widened the prior.
            let shared = f64::from(ours.variance.max(theirs.variance) <= start.variance);
            let precision = ours.precision() + theirs.precision() - shared * start.precision();
            let precision_mean =
                ours.precision_mean() + theirs.precision_mean() - shared * start.precision_mean();
            *ours =
                if *ours == start { theirs } else { Posterior::new(precision_mean / precision, precision) };
        }
        self.largest_squares.resize(self.largest_squares.len().max(other.largest_squares.len()), 0.0);
        self.largest_squares
            .iter_mut()
            .zip(&other.largest_squares)
            .for_each(|(ours, theirs)| *ours = ours.max(*theirs));
        self.loss.merge(other.loss);
        self.weight += other.weight;
        self.order.merge(other.order);
    }

    /// The model, with each feature under the index that `index_of` gives it.
    pub fn finish(&self, index_of: impl Fn(usize) -> u32) -> Weights {
        let last = self.posteriors.len() - 1;
        let entry = |(feature, &posterior): (usize, &Posterior)| {
            let weight = self.estimate(posterior).0;
            (weight != 0.0 && !self.is_too_large(feature))
                .then(|| (index_of(feature), posterior.variance.recip(), weight))
        };
        let mut entries: Vec<_> = self.posteriors[..last].iter().enumerate().filter_map(entry).collect();
        entries.sort_unstable_by_key(|entry| entry.0);
        Weights {
            intercept: self.intercept().mean.into(),
            indices: entries.iter().map(|entry| entry.0).collect(),
            values: entries.iter().map(|entry| entry.2).collect(),
            precisions: entries
                .iter()
                .map(|entry| entry.1)
                .chain([self.posteriors[last].variance.recip()])
                .collect(),
        }
    }

    /// The state as numbers, for [`Self::load`] in another process.
    pub fn save(&self) -> Vec<f64> {
        let singles = self
            .posteriors
            .iter()
            .flat_map(|posterior| [posterior.mean, posterior.variance])
            .chain(self.largest_squares.iter().copied());
        let sums = [self.loss.value(), self.weight].into_iter().chain(self.order.save());
        sums.chain(singles.map(f64::from)).collect()
    }

    pub fn load(&mut self, saved: &[f64]) {
        let singles: Vec<f32> =
            saved[2 + LabelOrder::NUMBERS..].iter().map(|&number| number as f32).collect();
        let (posteriors, largest_squares) = singles.split_at(2 * self.posteriors.len());
        (self.loss, self.weight) = (LossSum::of(saved[0]), saved[1]);
        self.order = LabelOrder::load(std::array::from_fn(|index| saved[2 + index]));
        self.posteriors =
            posteriors.as_chunks().0.iter().map(|&[mean, variance]| Posterior { mean, variance }).collect();
        self.largest_squares = largest_squares.to_vec();
    }
}
