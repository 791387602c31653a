//! Finds a node's best split in its histogram.

use std::sync::LazyLock;

use rayon::prelude::*;
use statrs::function::factorial::ln_factorial;

use super::categories::BINS;
use super::histogram::GradientPair;
use super::matrix::Matrix;
use crate::random::Random;

/// A smaller histogram is searched on one thread, since scheduling would cost more than the search.
const MIN_PARALLEL_BINS: usize = 4096;

static LN_FACTORIALS: LazyLock<[f64; BINS]> =
    LazyLock::new(|| std::array::from_fn(|n| ln_factorial(n as u64)));

#[derive(Clone, Copy)]
pub struct Split {
    pub feature: u32,
    /// The highest bin that goes left.
    pub bin: usize,
    /// For a split on a set of levels, those that go right, as bits. Otherwise 0.
    pub levels: u64,
    /// `None` where the node has no missing value.
    pub missing_goes_left: Option<bool>,
    pub left: GradientPair,
    /// `G² / (H + l2)`, summed over both sides.
    pub score: f64,
}

pub struct SplitFinder<'a> {
    pub matrix: &'a Matrix,
    pub histogram: &'a [GradientPair],
    pub total: GradientPair,
    pub min_hessian: f64,
    pub l2: f64,
    /// The gain that noise alone gives a split that was fixed beforehand: `Σ gradient² / Σ hessian`.
    pub noise: f64,
}

fn better(earlier: Option<Split>, later: Option<Split>) -> Option<Split> {
    match (earlier, later) {
        (Some(earlier), Some(later)) if later.score <= earlier.score => Some(earlier),
        _ => later.or(earlier),
    }
}

impl SplitFinder<'_> {
    /// The best split on any of the `candidates`, from which it removes those that have none.
    pub fn among_all(&self, candidates: &mut Vec<u32>, in_parallel: bool) -> Option<Split> {
        let search = |candidates: &[u32]| {
            let (mut best, mut kept) = (None, Vec::with_capacity(candidates.len()));
            for split in candidates.iter().filter_map(|&feature| self.of_feature(feature)) {
                kept.push(split.feature);
                best = better(best, Some(split));
            }
            (best, kept)
        };
        let parts = if in_parallel && self.histogram.len() > MIN_PARALLEL_BINS {
            candidates
                .par_chunks(candidates.len() / (8 * rayon::current_num_threads()) + 1)
                .map(search)
                .collect()
        } else {
            vec![search(candidates)]
        };
        candidates.clear();
        parts.iter().for_each(|(_, kept)| candidates.extend_from_slice(kept));
        parts.into_iter().fold(None, |best, (split, _)| better(best, split))
    }

    /// The same among `count` random candidates that have a split.
    pub fn among_some(&self, candidates: &mut Vec<u32>, count: usize, random: &mut Random) -> Option<Split> {
        let (mut best, mut tried) = (None, 0);
        while tried < count.min(candidates.len()) {
            let drawn = tried + random.below(candidates.len() - tried);
            candidates.swap(tried, drawn);
            if let Some(split) = self.of_feature(candidates[tried]) {
                best = better(best, Some(split));
                tried += 1;
            } else {
                candidates.swap_remove(tried);
            }
        }
        best
    }

    /// `None` if every split would leave a side too light.
    #[inline(always)]
    fn of_feature(&self, number: u32) -> Option<Split> {
        let Self { total, min_hessian, l2, .. } = *self;
        let Some(feature) = self.matrix.features.get(number as usize) else {
            let bins = &self.histogram[self.matrix.span(number as usize)];
            return match self.matrix.input(number as usize)?.edges {
                Some(_) => self.of_thresholds(number, bins),
                None => self.of_sets(number, bins),
            };
        };
        let stored = &self.histogram[feature.span()];
        let (mut zero, mut bin) = (total, 0);
        while bin < stored.len() {
            zero = [zero[0] - stored[bin][0], zero[1] - stored[bin][1]];
            bin += 1;
        }
        if total[1] - zero[1] < min_hessian {
            return None;
        }
        let highest = feature.edges.len();
        let missing = if feature.has_missing { stored[highest] } else { [0.0; 2] };
        let mut best = Split {
            feature: number,
            bin: 0,
            levels: 0,
            missing_goes_left: None,
            left: [0.0; 2],
            score: -1.0,
        };
        let mut consider = |bin: usize, left: GradientPair, missing_goes_left: Option<bool>| {
            let right = [total[0] - left[0], total[1] - left[1]];
            if left[1] >= min_hessian && right[1] >= min_hessian {
                let score = left[0] * left[0] / (left[1] + l2) + right[0] * right[0] / (right[1] + l2);
                if score > best.score {
                    best = Split { feature: number, bin, levels: 0, missing_goes_left, left, score };
                }
            }
        };
        let (mut left, mut bin) = ([0.0; 2], 0);
        while bin <= highest {
            let here = if bin == feature.zero { zero } else { stored[bin - (bin > feature.zero) as usize] };
            if here[1] > 0.0 {
                left = [left[0] + here[0], left[1] + here[1]];
                if missing[1] > 0.0 {
                    let has_rest = left[1] + missing[1] < total[1];
                    consider(if has_rest { bin } else { highest }, left, Some(false));
                    consider(bin, [left[0] + missing[0], left[1] + missing[1]], Some(true));
                } else {
                    consider(bin, left, None);
                }
            }
            bin += 1;
        }
        (best.score >= 0.0).then_some(best)
    }

    /// `None` if a side is too light.
    #[inline(always)]
    fn score(&self, side: GradientPair) -> Option<f64> {
        let other = [self.total[0] - side[0], self.total[1] - side[1]];
        (side[1] >= self.min_hessian && other[1] >= self.min_hessian)
            .then(|| side[0] * side[0] / (side[1] + self.l2) + other[0] * other[0] / (other[1] + self.l2))
    }

    /// The best threshold of an input.
    fn of_thresholds(&self, number: u32, bins: &[GradientPair]) -> Option<Split> {
        let (mut best, mut left) = (None::<Split>, [0.0; 2]);
        for (bin, here) in bins.iter().enumerate().filter(|(_, here)| here[1] > 0.0) {
            left = [left[0] + here[0], left[1] + here[1]];
            if let Some(score) = self.score(left).filter(|&score| best.is_none_or(|best| score > best.score))
            {
                best = Some(Split { feature: number, bin, levels: 0, missing_goes_left: None, left, score });
            }
        }
        best
    }

    /// The best set of levels. In the order of their Newton steps, it is a run from one end (Fisher, 1958).
    ///
    /// Level 0 and the levels of under half a leaf's weight go left. The best `j` of `k` levels gain about
    /// `noise · ln C(k, j)` by chance, so that much is taken off the score.
    fn of_sets(&self, number: u32, bins: &[GradientPair]) -> Option<Split> {
        let (mut sorted, mut count) = ([(0.0, 0); BINS], 0);
        let mean = self.total[0] / (self.total[1] + self.l2);
        for (level, sums) in
            bins.iter().enumerate().skip(1).filter(|(_, sums)| sums[1] >= self.min_hessian / 2.0)
        {
            sorted[count] = ((sums[0] - mean * sums[1]) / (sums[1] + self.l2), level);
            count += 1;
        }
        let sorted = &mut sorted[..count];
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut best, ln_factorials) = (None::<Split>, &*LN_FACTORIALS);
        for _ in 0..2 {
            let (mut right, mut levels) = ([0.0; 2], 0);
            for (taken, &(_, level)) in (1..).zip(&*sorted) {
                (right, levels) =
                    ([right[0] + bins[level][0], right[1] + bins[level][1]], levels | 1 << level);
                let ways = ln_factorials[count] - ln_factorials[taken] - ln_factorials[count - taken];
                let score = self.score(right).map(|score| score - self.noise * ways);
                if let Some(score) = score.filter(|&score| best.is_none_or(|best| score > best.score)) {
                    let left = [self.total[0] - right[0], self.total[1] - right[1]];
                    best =
                        Some(Split { feature: number, bin: 0, levels, missing_goes_left: None, left, score });
                }
            }
            sorted.reverse();
        }
        best
    }
}
