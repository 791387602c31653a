//! Cuts each feature's values into bins, between which a tree may split.

use std::ops::Range;

use rayon::prelude::*;

use crate::Result;
use crate::dataset::Dataset;

/// The values that a feature's bins are drawn from, at the least and most.
const SAMPLE: (usize, usize) = (2_000, 100_000);
/// And the values of all features, if that leaves each the least.
const ALL_SAMPLES: usize = 8_000_000;

/// A feature's bins are numbered from its lowest values up, and one for missing values comes last.
pub struct Feature {
    pub slot: usize,
    pub index: u32,
    /// The largest value of each bin but the highest.
    pub edges: Vec<f64>,
    /// The bin of 0, and so of an absent entry. Histograms leave it out, since the rest imply it.
    pub zero: usize,
    pub has_missing: bool,
    /// The place of its first bin in a histogram.
    pub first: usize,
}

impl Feature {
    #[inline(always)]
    pub fn span(&self) -> Range<usize> {
        self.first..self.first + self.edges.len() + self.has_missing as usize
    }

    /// The histogram's place for a value; `None` in the bin of 0.
    #[inline(always)]
    pub fn place_of(&self, value: f64) -> Option<usize> {
        let bin = match self.edges[..] {
            _ if value.is_nan() => self.edges.len() + 1,
            [edge] => usize::from(edge < value),
            _ => self.edges.partition_point(|&edge| edge < value),
        };
        (bin != self.zero).then(|| self.first + bin - usize::from(bin > self.zero))
    }

    #[inline(always)]
    pub fn bin_at(&self, place: usize) -> u8 {
        (place - self.first + usize::from(place - self.first >= self.zero)) as u8
    }
}

#[derive(Clone, Default)]
struct Seen {
    weight: f64,
    /// How many values are missing, and how many are neither that nor 1.
    missing: u32,
    others: u32,
    /// The first of the others, which shuffled rows make a fair sample.
    sample: Vec<f64>,
}

/// The features that a split could use, given the least weight of a leaf.
pub fn features(data: &mut Dataset, max_bins: usize, min_leaf: f64) -> Result<Vec<Feature>> {
    let totals = data.rows.totals();
    let sample = (ALL_SAMPLES / (data.features_in(SAMPLE.0 as u64) + 1)).clamp(SAMPLE.0, SAMPLE.1);
    let sampled: usize = data.counts.iter().map(|&count| sample.min(count as usize)).sum();
    let _lease = data.reserve_for("the features' bins", size_of::<Seen>() * data.slots() + 8 * sampled)?;
    let mut seen = vec![Seen::default(); data.slots()];
    data.rows.try_for_each(|_, row| {
        let seen = &mut seen[..];
        row.for_each(|slot, value| {
            let seen = &mut seen[slot];
            seen.weight += row.weight;
            if value.is_nan() {
                seen.missing += 1;
            } else if value != 1.0 {
                seen.others += 1;
                if seen.sample.len() < sample {
                    seen.sample.push(value);
                }
            }
        });
        Ok(())
    })?;
    let feature = |(slot, mut seen): (usize, Seen)| {
        let count = data.counts[slot] as f64;
        let each = f64::from(seen.others) / seen.sample.len() as f64;
        seen.sample.sort_unstable_by(f64::total_cmp);
        let runs = seen.sample.chunk_by(|a, b| a == b).map(|run| (run[0], each * run.len() as f64));
        let known = [(0.0, totals.rows as f64 - count), (1.0, count - f64::from(seen.missing + seen.others))];
        let mut values: Vec<(f64, f64)> = runs.chain(known).filter(|value| value.1 > 0.0).collect();
        values.sort_by(|a, b| a.0.total_cmp(&b.0));
        let edges = edges(&values, max_bins);
        let zero = edges.partition_point(|&edge| edge < 0.0);
        Feature { slot, index: data.indices[slot], edges, zero, has_missing: seen.missing > 0, first: 0 }
    };
    let common = seen.into_par_iter().enumerate().filter(|(_, seen)| seen.weight >= min_leaf * (1.0 - 1e-9));
    let mut features: Vec<Feature> =
        common.map(feature).filter(|feature| !feature.span().is_empty()).collect();
    let mut first = 0;
    for feature in &mut features {
        feature.first = first;
        first = feature.span().end;
    }
    Ok(features)
}

/// Edges that share rising values, each with its count, evenly among bins. A common value gets its own.
fn edges(values: &[(f64, f64)], max_bins: usize) -> Vec<f64> {
    let mut rest: f64 = values.iter().map(|value| value.1).sum();
    let common = rest / max_bins as f64;
    let mut commons = values.iter().filter(|value| value.1 >= common).count();
    rest -= values.iter().map(|value| value.1).filter(|&count| count >= common).sum::<f64>();
    let (mut edges, mut filled) = (Vec::new(), 0.0);
    for (place, pair) in values.windows(2).enumerate() {
        let ((low, count), (high, next_count)) = (pair[0], pair[1]);
        let bins_left = max_bins - edges.len();
        if count >= common {
            commons -= 1;
        } else {
            filled += count;
        }
        let goal = rest / bins_left.saturating_sub(commons).max(1) as f64;
        let is_full = count >= common || filled >= goal || (next_count >= common && filled >= goal / 2.0);
        if low < high && bins_left > 1 && (is_full || values.len() - place <= bins_left) {
            let middle = low.midpoint(high);
            edges.push(if middle < high { middle } else { low });
            rest -= std::mem::take(&mut filled);
        }
    }
    edges
}
