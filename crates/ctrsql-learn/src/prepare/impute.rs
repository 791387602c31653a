//! Imputation: the value that replaces each feature's missing values.

use super::sorted::map_sorted;
use super::summary::{Summary, too_large};
use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Mean,
    Median,
    Mode,
    Constant(f64),
}

pub struct Imputation {
    /// For the features that are not listed.
    pub default_fill: f64,
    pub indices: Vec<u32>,
    pub fills: Vec<f64>,
    /// The features that get an indicator, ascending.
    pub flagged: Vec<u32>,
}

pub fn fit(summary: &mut Summary, method: Method, indicators: bool) -> Result<Imputation> {
    let flagged = summary.features.iter().filter(|feature| indicators && feature.has_missing);
    let flagged = flagged.map(|feature| feature.index).collect();
    let (default_fill, fills) = match method {
        Method::Mean => (0.0, summary.features.iter().map(|feature| feature.moments.welford.mean).collect()),
        Method::Median => (0.0, map_sorted(summary, |sorted| sorted.quantile(1, 2))?),
        Method::Mode => (0.0, map_sorted(summary, |sorted| sorted.mode())?),
        Method::Constant(value) => (value, Vec::new()),
    };
    let indices: Vec<u32> = summary.features[..fills.len()].iter().map(|feature| feature.index).collect();
    match fills.iter().position(|fill| !fill.is_finite()) {
        Some(position) => Err(too_large(indices[position])),
        None => Ok(Imputation { default_fill, indices, fills, flagged }),
    }
}

impl Imputation {
    /// Indicators come after the `size` features.
    pub fn apply(&self, size: u32, given: impl Iterator<Item = (u32, f64)>, entries: &mut Vec<(u32, f64)>) {
        for (index, mut value) in given {
            if value.is_nan() {
                value = self
                    .indices
                    .binary_search(&index)
                    .map_or(self.default_fill, |position| self.fills[position]);
                entries
                    .extend(self.flagged.binary_search(&index).map(|position| (size + position as u32, 1.0)));
            }
            entries.push((index, value));
        }
    }
}
