//! Finds a node's best split in its histogram.

use rayon::prelude::*;

use super::bins::Feature;
use super::histogram::GradientPair;
use crate::random::Random;

/// A smaller histogram is searched on one thread, since scheduling would cost more than the search.
const MIN_PARALLEL_BINS: usize = 4096;

#[derive(Clone, Copy)]
pub struct Split {
    pub feature: u32,
    /// The highest bin that goes left.
    pub bin: usize,
    /// `None` where the node has no missing value.
    pub missing_goes_left: Option<bool>,
    pub left: GradientPair,
    /// `G² / (H + l2)`, summed over both sides.
    pub score: f64,
}

pub struct SplitFinder<'a> {
    pub features: &'a [Feature],
    pub histogram: &'a [GradientPair],
    pub total: GradientPair,
    pub min_hessian: f64,
    pub l2: f64,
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
        let feature = &self.features[number as usize];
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
        let mut best =
            Split { feature: number, bin: 0, missing_goes_left: None, left: [0.0; 2], score: -1.0 };
        let mut consider = |bin: usize, left: GradientPair, missing_goes_left: Option<bool>| {
            let right = [total[0] - left[0], total[1] - left[1]];
            if left[1] >= min_hessian && right[1] >= min_hessian {
                let score = left[0] * left[0] / (left[1] + l2) + right[0] * right[0] / (right[1] + l2);
                if score > best.score {
                    best = Split { feature: number, bin, missing_goes_left, left, score };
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
}
