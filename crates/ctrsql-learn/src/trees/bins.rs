//! Cuts each feature's values into bins, between which a tree may split.

use std::ops::Range;

use rayon::prelude::*;

use crate::Result;
use crate::dataset::Dataset;

/// The fewest and the most values that a feature's edges are computed from. The fewest still give
/// each of 255 bins about 8 values.
const SAMPLE: (usize, usize) = (2_000, 100_000);
/// The values to sample over all features, which take 64 MB.
const ALL_SAMPLES: usize = 8_000_000;
/// A sum of weights may fall short of `min_leaf` by this share, through rounding alone.
const WEIGHT_ROUNDING: f64 = 1e-9;

/// A feature's bins are numbered from its lowest values up, and one for missing values comes last.
pub struct Feature {
    pub slot: usize,
    pub index: u32,
    /// The largest value of each bin but the highest.
    pub edges: Vec<f64>,
    /// The bin of 0, and so of an absent entry. Histograms leave it out, since the rest imply it.
    pub zero: usize,
    pub has_missing: bool,
    /// The offset of its first bin in a histogram.
    pub first: usize,
}

impl Feature {
    #[inline(always)]
    pub fn span(&self) -> Range<usize> {
        self.first..self.first + self.edges.len() + self.has_missing as usize
    }

    /// The histogram's offset for a value; `None` in the bin of 0.
    #[inline(always)]
    pub fn offset_of(&self, value: f64) -> Option<usize> {
        let bin = match self.edges[..] {
            _ if value.is_nan() => self.edges.len() + 1,
            [edge] => usize::from(edge < value),
            _ => self.edges.partition_point(|&edge| edge < value),
        };
        (bin != self.zero).then(|| self.first + bin - usize::from(bin > self.zero))
    }

    #[inline(always)]
    pub fn bin_at(&self, offset: usize) -> u8 {
        (offset - self.first + usize::from(offset - self.first >= self.zero)) as u8
    }
}

#[derive(Clone, Default)]
struct ValueSample {
    weight: f64,
    /// How many values are missing, and how many are neither that nor 1.
    missing: u32,
    non_unit_values: u32,
    /// The first of the others, which shuffled rows make a fair sample.
    sample: Vec<f64>,
}

/// The features that a split could use, given the least weight of a leaf. Slots that `is_skipped` marks are left out.
pub fn features(
    data: &mut Dataset,
    max_bins: usize,
    min_leaf: f64,
    is_skipped: &[bool],
) -> Result<Vec<Feature>> {
    let is_kept = |slot: usize| is_skipped.get(slot) != Some(&true);
    let counts = || {
        data.counts.iter().enumerate().filter(|&(slot, _)| is_kept(slot)).map(|(_, &count)| count as usize)
    };
    let slots = (0..data.slots()).rfind(|&slot| is_kept(slot)).map_or(0, |last| last + 1);
    let totals = data.rows.totals();
    let sample = (ALL_SAMPLES / (counts().skip(1).filter(|&count| count >= SAMPLE.0).count() + 1))
        .clamp(SAMPLE.0, SAMPLE.1);
    let sampled: usize = counts().map(|count| sample.min(count)).sum();
    let _lease = data.reserve_for("the features' bins", size_of::<ValueSample>() * slots + 8 * sampled)?;
    let mut sampled_values = vec![ValueSample::default(); slots];
    data.rows.try_for_each(|_, row| {
        let sampled_values = &mut sampled_values[..];
        row.for_each(|slot, value| {
            let Some(sampled_values) = sampled_values.get_mut(slot).filter(|_| is_kept(slot)) else { return };
            sampled_values.weight += row.weight;
            if value.is_nan() {
                sampled_values.missing += 1;
            } else if value != 1.0 {
                sampled_values.non_unit_values += 1;
                if sampled_values.sample.len() < sample {
                    sampled_values.sample.push(value);
                }
            }
        });
        Ok(())
    })?;
    let feature = |(slot, mut sampled_values): (usize, ValueSample)| {
        let count = data.counts[slot] as f64;
        let each = f64::from(sampled_values.non_unit_values) / sampled_values.sample.len() as f64;
        sampled_values.sample.sort_unstable_by(f64::total_cmp);
        let runs = sampled_values.sample.chunk_by(|a, b| a == b).map(|run| (run[0], each * run.len() as f64));
        let known = [
            (0.0, totals.rows as f64 - count),
            (1.0, count - f64::from(sampled_values.missing + sampled_values.non_unit_values)),
        ];
        let mut values: Vec<(f64, f64)> = runs.chain(known).filter(|value| value.1 > 0.0).collect();
        values.sort_by(|a, b| a.0.total_cmp(&b.0));
        let edges = edges(&values, max_bins);
        let zero = edges.partition_point(|&edge| edge < 0.0);
        Feature {
            slot,
            index: data.indices[slot],
            edges,
            zero,
            has_missing: sampled_values.missing > 0,
            first: 0,
        }
    };
    let common = sampled_values
        .into_par_iter()
        .enumerate()
        .filter(|(_, sampled_values)| sampled_values.weight >= min_leaf * (1.0 - WEIGHT_ROUNDING));
    let mut features: Vec<Feature> =
        common.map(feature).filter(|feature| !feature.span().is_empty()).collect();
    let mut first = 0;
    for feature in &mut features {
        feature.first = first;
        first = feature.span().end;
    }
    Ok(features)
}

/// Equal-frequency edges for ascending `(value, count)` pairs. A value that would fill a bin gets its own.
pub fn edges(values: &[(f64, f64)], max_bins: usize) -> Vec<f64> {
    let mut rest: f64 = values.iter().map(|value| value.1).sum();
    let common = rest / max_bins as f64;
    let mut commons = values.iter().filter(|value| value.1 >= common).count();
    rest -= values.iter().map(|value| value.1).filter(|&count| count >= common).sum::<f64>();
    let (mut edges, mut filled) = (Vec::new(), 0.0);
    for (position, pair) in values.windows(2).enumerate() {
        let ((low, count), (high, next_count)) = (pair[0], pair[1]);
        let bins_left = max_bins - edges.len();
        if count >= common {
            commons -= 1;
        } else {
            filled += count;
        }
        let goal = rest / bins_left.saturating_sub(commons).max(1) as f64;
        let is_full = count >= common || filled >= goal || (next_count >= common && filled >= goal / 2.0);
        if low < high && bins_left > 1 && (is_full || values.len() - position <= bins_left) {
            let middle = low.midpoint(high);
            edges.push(if middle < high { middle } else { low });
            rest -= std::mem::take(&mut filled);
        }
    }
    edges
}
