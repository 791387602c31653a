//! Squared distances from a row to many centers at once.
//!
//! The features that most rows have come first, and are *dense*: their part is `Σ (x − c)²`, which stays
//! accurate far from the origin. The part of the others is `‖x‖² − 2 x·c + ‖c‖²`, which reads only the row's entries.

use std::ops::Range;

use multiversion::multiversion;

use crate::rows::Row;

/// The `f64` numbers in a 512-bit register.
pub(super) const LANES: usize = 8;
/// The kernel reads whole registers, and so this far past the last center.
const PADDING: usize = 2 * LANES;

#[derive(Clone)]
pub struct Centers {
    count: usize,
    dense: usize,
    /// For each feature in turn, its value in each center.
    values: Vec<f64>,
    /// Each center's squared norm over the features that are not dense.
    norms: Vec<f64>,
}

/// A row in the form that distances are measured from. It is reused from row to row.
#[derive(Default)]
pub struct Point {
    dense: Vec<f64>,
    sparse: Vec<(usize, f64)>,
    distances: Vec<f64>,
}

/// The nearest center to a row, with the squared distances to it and to the next.
pub(super) struct Nearest {
    pub cluster: usize,
    pub distance: f64,
    pub second: f64,
}

impl Nearest {
    /// A tie goes to the first.
    #[inline(always)]
    pub fn among(distances: &[f64]) -> Self {
        let mut nearest = Self { cluster: 0, distance: f64::INFINITY, second: f64::INFINITY };
        for (cluster, &distance) in distances.iter().enumerate() {
            let is_nearer = distance < nearest.distance;
            let farther = if is_nearer { nearest.distance } else { distance };
            nearest.second = if farther < nearest.second { farther } else { nearest.second };
            nearest.cluster = std::hint::select_unpredictable(is_nearer, cluster, nearest.cluster);
            nearest.distance = if is_nearer { distance } else { nearest.distance };
        }
        nearest
    }
}

impl Centers {
    /// `values` has, for each feature in turn, its value in each of `count` centers.
    pub fn new(count: usize, dense: usize, mut values: Vec<f64>) -> Self {
        let mut norms = vec![0.0; count + PADDING];
        for feature in values.chunks_exact(count.max(1)).skip(dense) {
            norms.iter_mut().zip(feature).for_each(|(norm, value)| *norm += value * value);
        }
        values.reserve_exact(PADDING);
        values.extend([0.0; PADDING]);
        Self { count, dense, values, norms }
    }

    pub(super) fn from_fn(
        count: usize,
        features: usize,
        dense: usize,
        mut value: impl FnMut(usize, usize) -> f64,
    ) -> Self {
        let mut values = Vec::with_capacity(count * features + PADDING);
        for feature in 0..features {
            values.extend((0..count).map(|center| value(feature, center)));
        }
        Self::new(count, dense, values)
    }

    /// The centers with these numbers, in this order.
    pub(super) fn select(&self, kept: &[usize]) -> Self {
        Self::from_fn(kept.len(), self.features(), self.dense, |feature, new| self.get(feature, kept[new]))
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// How many of the features are dense.
    pub fn dense(&self) -> usize {
        self.dense
    }

    pub(super) fn features(&self) -> usize {
        self.values().len() / self.count.max(1)
    }

    /// As [`Self::new`] takes them.
    pub fn values(&self) -> &[f64] {
        &self.values[..self.values.len() - PADDING]
    }

    #[inline(always)]
    pub fn get(&self, feature: usize, center: usize) -> f64 {
        self.values[feature * self.count + center]
    }

    /// Reads a row into `point`, less the entries to which `feature_of` gives no feature.
    #[inline(always)]
    pub(super) fn load(&self, row: &Row, point: &mut Point, feature_of: impl Fn(usize) -> Option<usize>) {
        point.dense.clear();
        point.dense.resize(self.dense, 0.0);
        point.sparse.clear();
        let Point { dense, sparse, .. } = point;
        row.for_each(|index, value| match feature_of(index) {
            Some(feature) if feature < dense.len() => dense[feature] = value,
            Some(feature) => sparse.push((feature, value)),
            None => {}
        });
    }

    /// The squared distances from the loaded row to these centers.
    #[inline(always)]
    pub(super) fn measure<'a>(&self, point: &'a mut Point, centers: Range<usize>) -> &'a [f64] {
        point.distances.resize(centers.len() + PADDING, 0.0);
        measure(self, point, centers.clone());
        &point.distances[..centers.len()]
    }

    /// The squared distances from a training row, whose slots count from 1, to every center.
    #[inline(always)]
    pub(super) fn distances<'a>(&self, row: &Row, point: &'a mut Point) -> &'a [f64] {
        self.load(row, point, |slot| Some(slot - 1));
        self.measure(point, 0..self.count)
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn measure(centers: &Centers, point: &mut Point, range: Range<usize>) {
    let squares: f64 = point.sparse.iter().map(|(_, value)| value * value).sum();
    let mut first = range.start;
    while first < range.end {
        first += match range.end - first {
            ..=LANES => measure_lanes::<LANES>(centers, point, squares, first, first - range.start),
            _ => measure_lanes::<PADDING>(centers, point, squares, first, first - range.start),
        };
    }
}

/// Writes the distances to `N` centers from `first` on, at `output`, and returns `N`.
#[inline(always)]
fn measure_lanes<const N: usize>(
    centers: &Centers,
    point: &mut Point,
    squares: f64,
    first: usize,
    output: usize,
) -> usize {
    let lanes = |numbers: &[f64], start: usize| -> [f64; N] {
        *numbers[start..].first_chunk().expect("the centers are padded")
    };
    let mut sums = lanes(&centers.norms, first);
    for &(feature, value) in &point.sparse {
        let (center, twice) = (lanes(&centers.values, feature * centers.count + first), 2.0 * value);
        for lane in 0..N {
            sums[lane] -= twice * center[lane];
        }
    }
    for sum in &mut sums {
        *sum = if *sum + squares < 0.0 { 0.0 } else { *sum + squares };
    }
    for (feature, &value) in point.dense.iter().enumerate() {
        let center = lanes(&centers.values, feature * centers.count + first);
        for lane in 0..N {
            sums[lane] += (value - center[lane]) * (value - center[lane]);
        }
    }
    point.distances[output..output + N].copy_from_slice(&sums);
    N
}
