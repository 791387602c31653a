//! How a column's distribution differs between two groups: non-clicks and clicks, or two tables.
//!
//! With `q` and `p` a bin's shares of the first and the second group, `n` its weight, and `r` the
//! second group's share of it,
//!
//! ```text
//! weight of evidence = ln(p / q)
//! information value, or population stability index = Σ_bins (p − q) ln(p / q)
//! χ² = Σ_bins n (r − r̄)² / (r̄ (1 − r̄))
//! ```

use super::binning::Bin;
use super::chi_square::ChiSquare;
use super::levels::Levels;
use super::weights::{WeightPair, add, ratio};
use crate::Result;

/// A table of bins by two groups, neither of which is empty.
pub struct ContingencyTable<'a> {
    bins: &'a [Bin],
    totals: WeightPair,
}

/// The weight of evidence of a bin with these `weights`, and its term of the information value.
#[inline]
pub fn weight_of_evidence(weights: WeightPair, totals: WeightPair) -> (f64, f64) {
    let [first, second] = [0, 1].map(|side| weights[side] / totals[side]);
    // Adding one row's share to both keeps the log finite, and keeps its sign.
    let padding = if first > 0.0 && second > 0.0 { 0.0 } else { 1.0 / (totals[0] + totals[1]) };
    let weight = (second + padding).ln() - (first + padding).ln();
    (weight, (second - first) * weight)
}

impl<'a> ContingencyTable<'a> {
    /// `None` if a group is empty.
    pub fn new(bins: &'a [Bin]) -> Option<Self> {
        let mut totals = [0.0; 2];
        bins.iter().for_each(|bin| add(&mut totals, bin.weights));
        (totals[0] > 0.0 && totals[1] > 0.0).then_some(Self { bins, totals })
    }

    /// The bin's weight of evidence, and its term of the information value.
    pub fn weight_of_evidence(&self, bin: &Bin) -> (f64, f64) {
        weight_of_evidence(bin.weights, self.totals)
    }

    /// The information value between classes, which between tables is called the population stability index.
    pub fn divergence(&self) -> f64 {
        self.bins.iter().map(|bin| self.weight_of_evidence(bin).1).sum()
    }

    /// Pearson's test of independence, with no continuity correction.
    pub fn chi_square(&self) -> ChiSquare {
        let [rest, rate] = self.totals.map(|side| side / (self.totals[0] + self.totals[1]));
        let filled = || self.bins.iter().filter(|bin| bin.weight() > 0.0);
        let term = |bin: &Bin| bin.weight() * (bin.weights[1] / bin.weight() - rate).powi(2);
        let statistic = filled().map(term).sum::<f64>() / (rate * rest);
        ChiSquare::new(statistic, filled().count() - 1)
    }
}

/// The differences between two groups that need no bins. Missing values are left out.
pub struct Drift {
    /// The Kolmogorov-Smirnov statistic: the widest gap between the two distribution functions.
    pub ks: Option<f64>,
    /// The levels that only the second group has, and their share of it.
    pub unseen_levels: u64,
    pub unseen_share: Option<f64>,
}

impl Drift {
    pub fn of(levels: &Levels) -> Result<Self> {
        let totals = levels.present();
        let (mut below, mut widest) = ([0.0; 2], 0.0f64);
        let (mut unseen_levels, mut unseen) = (0, 0.0);
        levels.walk(|level| {
            add(&mut below, level.weights);
            widest = widest.max((below[0] * totals[1] - below[1] * totals[0]).abs());
            if level.weights[0] == 0.0 {
                unseen_levels += 1;
                unseen += level.weights[1];
            }
        })?;
        Ok(Self {
            ks: ratio(widest, totals[0] * totals[1]),
            unseen_levels,
            unseen_share: ratio(unseen, totals[1]),
        })
    }
}
