//! How a numeric column becomes features: a quantile bin, and the value itself squeezed into (0, 1).
//!
//! With `z = asinh((x - center) / spread)`, the squeezed value is `(1 + z / (1 + |z|)) / 2`. It rises
//! with `x`, so a tree splits it as it would split `x`. It is bounded and has no unit, so outliers and
//! units do not disturb the other learners. It is never 0, which is left to mean "missing".

use std::hint::select_unpredictable;

use serde::{Deserialize, Serialize};

use super::column::Level;

/// Values are cut off here, so that differences of them stay finite.
const LARGEST: f64 = 1e150;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quantity {
    /// Rising. A value's bin is the number of edges at or below it. With no edges there are no bins.
    pub edges: Vec<f64>,
    /// The median.
    pub center: f64,
    /// The median distance from it, of the values that differ from it.
    pub spread: f64,
}

impl Quantity {
    /// From levels in rising order, with at most `bins` bins.
    pub fn fit(numbers: &[(f64, Level)], bins: usize) -> Self {
        let values: Vec<(f64, f64)> =
            numbers.iter().map(|(x, level)| (x.clamp(-LARGEST, LARGEST), level.rows)).collect();
        let center = median(&values).unwrap_or(0.0);
        let mut distances: Vec<_> = values.iter().map(|&(x, rows)| ((x - center).abs(), rows)).collect();
        distances.retain(|&(distance, _)| distance > 0.0);
        distances.sort_by(|a, b| a.0.total_cmp(&b.0));

        // Each bin takes an equal share of the rows that remain, so a frequent value uses up only one.
        let (mut edges, mut remaining, mut filled) =
            (Vec::new(), values.iter().map(|value| value.1).sum::<f64>(), 0.0);
        for pair in values.windows(2) {
            let [(last, rows), (next, next_rows)] = [pair[0], pair[1]];
            filled += rows;
            let bins_left = bins.saturating_sub(edges.len());
            if bins_left > 1 && last < next && filled + next_rows / 2.0 >= remaining / bins_left as f64 {
                edges.push(roundest(last, next));
                remaining -= std::mem::take(&mut filled);
            }
        }
        Self { edges, center, spread: median(&distances).unwrap_or(1.0).max(1.0 / LARGEST) }
    }

    pub fn is_sound(&self) -> bool {
        self.edges.is_sorted() && self.center.abs() <= LARGEST && self.spread >= 1.0 / LARGEST
    }

    pub fn bins(&self) -> usize {
        if self.edges.is_empty() { 0 } else { self.edges.len() + 1 }
    }

    #[inline]
    pub fn bin(&self, x: f64) -> Option<usize> {
        (!self.edges.is_empty()).then(|| self.edges.partition_point(|&edge| edge <= x))
    }

    /// [`Self::bin`] of each number.
    pub fn find_bins(&self, numbers: &[f64], bins: &mut [u32]) {
        count_edges(&self.edges, numbers, bins);
    }

    #[inline]
    pub fn squeeze(&self, x: f64) -> f64 {
        let z = ((x.clamp(-LARGEST, LARGEST) - self.center) / self.spread).asinh();
        (1.0 + z / (1.0 + z.abs())) / 2.0
    }

    /// The inverse of [`Self::squeeze`], less the last digits, which are rounding error.
    pub fn unsqueeze(&self, squeezed: f64) -> f64 {
        const RELATIVE_ERROR: f64 = 1e-11;
        let signed = (2.0 * squeezed - 1.0).clamp(-1.0, 1.0);
        let offset = self.spread * (signed / (1.0 - signed.abs())).sinh();
        let (x, error) = (self.center + offset, RELATIVE_ERROR * (self.spread + offset.abs()));
        if x.is_finite() { roundest(x - error, x + error) } else { x }
    }
}

/// Binary searches that take each step together, so that no search waits for its own last load.
fn count_edges(edges: &[f64], numbers: &[f64], counts: &mut [u32]) {
    counts.fill(0);
    let mut size = edges.len();
    while size > 0 {
        let half = size.div_ceil(2);
        for (count, &number) in counts.iter_mut().zip(numbers) {
            *count += select_unpredictable(edges[*count as usize + half - 1] <= number, half as u32, 0);
        }
        size -= half;
    }
}

/// Of values in rising order, each with its rows.
fn median(values: &[(f64, f64)]) -> Option<f64> {
    let mut left = values.iter().map(|value| value.1).sum::<f64>() / 2.0;
    let passes_half = |value: &&(f64, f64)| {
        left -= value.1;
        left <= 0.0
    };
    values.iter().find(passes_half).map(|value| value.0)
}

/// A number above `low` and at most `high`, with as few digits as possible.
fn roundest(low: f64, high: f64) -> f64 {
    let middle = low / 2.0 + high / 2.0;
    let rounded = (0..f64::DIGITS as usize)
        .flat_map(|digits| [high, middle].map(|x| format!("{x:.digits$e}").parse().unwrap_or(high)));
    [0.0].into_iter().chain(rounded).find(|&x| low < x && x <= high).unwrap_or(high)
}
