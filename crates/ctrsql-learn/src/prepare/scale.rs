//! Scaling: each feature becomes `(value − offset) / divisor`.

use super::sorted::map_sorted;
use super::summary::{Feature, Moments, Summary, too_large};
use crate::{Error, Result};

/// The most features with an offset. Each turns its zeros into entries, so more would make vectors dense.
pub const MAX_OFFSETS: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    ZScore,
    MinMax,
    MaxAbs,
    Robust,
}

/// Features that are not listed stay as they are.
pub struct Scaling {
    pub indices: Vec<u32>,
    pub offsets: Vec<f64>,
    pub divisors: Vec<f64>,
    /// What a zero becomes, for each feature with an offset.
    scaled_zeros: Vec<(u32, f64)>,
}

pub fn fit(summary: &mut Summary, method: Method, center: bool) -> Result<Scaling> {
    let of_moments = |Feature { moments: Moments { welford, min, max }, .. }: &Feature| match method {
        Method::MinMax => (*min, max - min),
        Method::MaxAbs => (0.0, min.abs().max(max.abs())),
        _ => (welford.mean, (welford.squares / (welford.weight - 1.0).max(1.0)).sqrt()),
    };
    let pairs: Vec<(f64, f64)> = match method {
        Method::Robust => map_sorted(summary, |sorted| {
            (sorted.quantile(1, 2), sorted.quantile(3, 4) - sorted.quantile(1, 4))
        })?,
        _ => summary.features.iter().map(of_moments).collect(),
    };
    let indices: Vec<u32> = summary.features.iter().map(|feature| feature.index).collect();
    if let Some(position) =
        pairs.iter().position(|(offset, spread)| !offset.is_finite() || !spread.is_finite())
    {
        return Err(too_large(indices[position]));
    }
    let has_offsets = center || method == Method::MinMax;
    let offsets = pairs.iter().map(|&(offset, _)| if has_offsets { offset } else { 0.0 }).collect();
    let divisors = pairs.iter().map(|&(_, spread)| if spread > 0.0 { spread } else { 1.0 }).collect();
    let scaling = Scaling::new(indices, offsets, divisors);
    if scaling.scaled_zeros.len() > MAX_OFFSETS {
        return Err(Error::Refused(format!(
            "shifting would give every vector {} entries, past the limit of {MAX_OFFSETS}; use {{center: false}} or \
             {{method: 'maxabs'}}, which keep zeros",
            scaling.scaled_zeros.len()
        )));
    }
    Ok(scaling)
}

impl Scaling {
    pub fn new(indices: Vec<u32>, offsets: Vec<f64>, divisors: Vec<f64>) -> Self {
        let features = indices.iter().zip(offsets.iter().zip(&divisors));
        let moved = features.filter(|(_, (offset, _))| **offset != 0.0);
        let scaled_zeros = moved.map(|(&index, (offset, divisor))| (index, -offset / divisor)).collect();
        Self { indices, offsets, divisors, scaled_zeros }
    }

    pub fn apply(&self, given: impl Iterator<Item = (u32, f64)>, entries: &mut Vec<(u32, f64)>) {
        let mut zeros = self.scaled_zeros.iter().copied().peekable();
        for (index, value) in given {
            while let Some(zero) = zeros.next_if(|zero| zero.0 <= index) {
                entries.extend((zero.0 < index).then_some(zero));
            }
            let scaled = |position: usize| (value - self.offsets[position]) / self.divisors[position];
            entries.push((index, self.indices.binary_search(&index).map_or(value, scaled)));
        }
        entries.extend(zeros);
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Norm {
    L1,
    L2,
    Max,
}

/// A vector of zeros stays as it is.
pub fn normalize(entries: &mut [(u32, f64)], norm: Norm) {
    // Dividing by the largest value first keeps the sums from overflowing.
    let largest = entries.iter().fold(0.0, |largest, entry| entry.1.abs().max(largest));
    if largest == 0.0 {
        return;
    }
    entries.iter_mut().for_each(|entry| entry.1 /= largest);
    let length = match norm {
        Norm::L1 => entries.iter().map(|entry| entry.1.abs()).sum(),
        Norm::L2 => entries.iter().map(|entry| entry.1 * entry.1).sum::<f64>().sqrt(),
        Norm::Max => 1.0,
    };
    entries.iter_mut().for_each(|entry| entry.1 /= length);
}
