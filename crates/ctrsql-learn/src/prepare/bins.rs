//! The edges between bins. A value's bin is the number of edges at or below it.

use super::sorted::{Sorted, between, map_sorted};
use super::summary::Summary;
use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Quantile,
    Width,
}

/// The ascending edges for at most `bins` bins of the one feature in `summary`.
pub fn fit(summary: &mut Summary, method: Method, bins: usize) -> Result<Vec<f64>> {
    let Some(moments) = summary.features.first().map(|feature| feature.moments) else {
        return Ok(Vec::new());
    };
    let quantiles = |sorted: &Sorted| {
        // An edge at the least value would leave the first bin empty, so it moves to the next value.
        let second = sorted.runs().nth(1).map_or(moments.min, |(value, _)| value);
        let edges = (1..bins).map(|edge| sorted.quantile(edge, bins));
        let mut edges: Vec<f64> = edges.map(|edge| if edge > moments.min { edge } else { second }).collect();
        edges.sort_by(f64::total_cmp);
        edges
    };
    let mut edges = match method {
        Method::Quantile => map_sorted(summary, quantiles)?.concat(),
        Method::Width => (1..bins).map(|edge| width_edge(moments.min, moments.max, edge, bins)).collect(),
    };
    edges.retain(|&edge| edge > moments.min);
    edges.dedup();
    Ok(edges)
}

fn width_edge(min: f64, max: f64, edge: usize, bins: usize) -> f64 {
    // Dividing last keeps a round edge round, so that a value on it falls in the upper bin.
    match min + (max - min) * edge as f64 / bins as f64 {
        edge if edge.is_finite() => edge,
        _ => between(min, max, edge as f64 / bins as f64),
    }
}

pub fn bin_of(edges: &[f64], value: f64) -> usize {
    edges.partition_point(|&edge| edge <= value)
}
