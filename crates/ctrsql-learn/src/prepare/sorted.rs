//! Exact quantiles and modes. Features are sorted as many at a time as fit in memory.

use std::sync::Arc;

use foldhash::HashMap;
use rayon::prelude::*;

use super::summary::{Feature, Summary};
use crate::{Lease, Need, Result};

/// One feature's values in order, with its zeros counted and not stored.
pub struct Sorted<'a> {
    negative: &'a [f64],
    zeros: usize,
    positive: &'a [f64],
}

impl Sorted<'_> {
    fn nth(&self, rank: usize) -> f64 {
        match rank.checked_sub(self.negative.len()) {
            None => self.negative[rank],
            Some(rank) => rank.checked_sub(self.zeros).map_or(0.0, |rank| self.positive[rank]),
        }
    }

    /// The quantile `part / parts`, interpolated between neighbours as NumPy does. 0 with no values.
    pub fn quantile(&self, part: usize, parts: usize) -> f64 {
        let Some(last) = (self.negative.len() + self.zeros + self.positive.len()).checked_sub(1) else {
            return 0.0;
        };
        let (rank, rest) = (last * part / parts, last * part % parts);
        let (below, above) = (self.nth(rank), self.nth(last.min(rank + 1)));
        between(below, above, rest as f64 / parts as f64)
    }

    /// Each distinct value, ascending, and its count.
    pub fn runs(&self) -> impl Iterator<Item = (f64, usize)> {
        fn runs(values: &[f64]) -> impl Iterator<Item = (f64, usize)> {
            values.chunk_by(|a, b| a == b).map(|run| (run[0], run.len()))
        }
        runs(self.negative).chain((self.zeros > 0).then_some((0.0, self.zeros))).chain(runs(self.positive))
    }

    /// The most frequent value, the least if several tie. 0 with no values.
    pub fn mode(&self) -> f64 {
        self.runs().min_by_key(|&(_, count)| std::cmp::Reverse(count)).map_or(0.0, |(value, _)| value)
    }
}

/// The point a `share` of the way from `low` to `high`, even where their distance overflows.
pub fn between(low: f64, high: f64, share: f64) -> f64 {
    match high - low {
        distance if distance.is_finite() => low + distance * share,
        _ => low * (1.0 - share) + high * share,
    }
}

/// Applies `read` to each feature's sorted values.
pub fn map_sorted<T: Send>(summary: &mut Summary, read: impl Fn(&Sorted) -> T + Sync) -> Result<Vec<T>> {
    let bytes = |feature: &Feature| 8 * feature.nonzero + 64;
    let least = summary.features.iter().map(bytes).max().unwrap_or(0);
    let mut budget: usize = summary.features.iter().map(bytes).sum();
    let mut lease = Lease::new(Arc::clone(summary.store.host()));
    while budget > least && !lease.try_grow(budget, Need::Essential) {
        budget = least.max(budget / 2);
    }
    summary.store.make_room(budget - lease.bytes())?;
    lease.require("one feature's sorted values", budget)?;

    let (mut results, mut rest) = (Vec::new(), &summary.features[..]);
    while !rest.is_empty() {
        let mut used = 0;
        let fits = |feature: &&Feature| {
            used += bytes(feature);
            used <= budget
        };
        let features;
        (features, rest) = rest.split_at(rest.iter().take_while(fits).count());
        let position_of: HashMap<usize, usize> =
            features.iter().map(|feature| feature.index as usize).zip(0..).collect();
        let mut columns: Vec<Vec<f64>> =
            features.iter().map(|feature| Vec::with_capacity(feature.nonzero)).collect();
        summary.store.try_for_each(|_, row| {
            row.for_each(|index, value| {
                if let Some(&position) = position_of.get(&index).filter(|_| value != 0.0 && !value.is_nan()) {
                    columns[position].push(value);
                }
            });
            Ok(())
        })?;
        results.par_extend(columns.into_par_iter().zip(features).map(|(mut values, feature)| {
            values.par_sort_unstable_by(f64::total_cmp);
            let (negative, positive) = values.split_at(values.partition_point(|&value| value < 0.0));
            read(&Sorted {
                negative,
                zeros: feature.moments.welford.weight as usize - values.len(),
                positive,
            })
        }));
    }
    Ok(results)
}
