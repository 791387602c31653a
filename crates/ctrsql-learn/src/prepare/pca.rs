//! Principal components of sparse rows, which are never made dense.
//!
//! They are the leading eigenvectors of the scatter matrix `S = Σ_rows (x − μ)(x − μ)ᵀ`, with `μ` the
//! mean row, or 0 without `center`. `S` is never formed for wide rows: `eigen.rs` needs only products
//! `S v`, and each block of those is one pass over the rows.

use foldhash::HashMap;
use nalgebra::{DMatrix, DVector};

use super::eigen::{bytes_needed, leading};
use super::summary::{Feature, Summary, too_large};
use crate::rows::{Row, RowStore};
use crate::{Error, Lease, Result};

/// Loadings this close count as equal, so that rounding does not decide a component's sign.
const LOADING_TOLERANCE: f64 = 1e-6;

pub struct Projection {
    /// Each component's share of the total variance.
    pub explained: Vec<f64>,
    /// What is subtracted from each component, so that the mean row maps to zero.
    pub offsets: Vec<f64>,
    /// The features with loadings, ascending.
    pub indices: Vec<u32>,
    /// For each of those features, its loading in each component.
    pub loadings: Vec<f64>,
}

impl Projection {
    pub fn loadings_of(&self, index: u32) -> Option<&[f64]> {
        let count = self.offsets.len();
        self.indices.binary_search(&index).ok().map(|position| &self.loadings[position * count..][..count])
    }

    pub fn apply(&self, given: impl Iterator<Item = (u32, f64)>, entries: &mut Vec<(u32, f64)>) {
        entries.extend((0..).zip(self.offsets.iter().map(|offset| -offset)));
        for (index, value) in given {
            let loadings = self.loadings_of(index).unwrap_or_default();
            entries.iter_mut().zip(loadings).for_each(|(entry, loading)| entry.1 += value * loading);
        }
    }
}

/// The rows' scatter matrix over its trace, with features numbered by their position in [`Summary::features`].
struct Scatter<'a> {
    store: &'a RowStore,
    /// The features in most rows, with their means. These are centred row by row, since a large
    /// mean would cancel a small variance.
    dense: Vec<(usize, f64)>,
    /// The means of the rest, which are centred in the sum.
    sparse_means: DVector<f64>,
    trace: f64,
}

impl Scatter<'_> {
    fn centred(&self, row: Row, entries: &mut Vec<(usize, f64)>) {
        entries.clear();
        let mut dense = self.dense.iter().map(|&(position, mean)| (position, -mean)).peekable();
        row.for_each(|position, mut value| {
            while let Some(shift) = dense.next_if(|shift| shift.0 <= position) {
                if shift.0 == position { value += shift.1 } else { entries.push(shift) }
            }
            entries.push((position, value));
        });
        entries.extend(dense);
    }

    fn multiply(&self, directions: &DMatrix<f64>) -> Result<DMatrix<f64>> {
        let (count, size) = directions.shape();
        let start = || (DMatrix::zeros(count, size), Vec::new(), vec![0.0; count]);
        let visit = |(sums, entries, scores): &mut (DMatrix<f64>, Vec<_>, Vec<f64>), _, row: Row| {
            self.centred(row, entries);
            scores.fill(0.0);
            let (directions, sums) = (directions.as_slice(), sums.as_mut_slice());
            for &(position, value) in &*entries {
                add_scaled(scores, &directions[position * count..][..count], value);
            }
            for &(position, value) in &*entries {
                add_scaled(&mut sums[position * count..][..count], scores, value);
            }
        };
        let (mut sums, ..) = self.store.fold(start, visit, |total, part| total.0 += part.0)?;
        let rows = self.store.totals().rows as f64;
        sums.ger(-rows, &(directions * &self.sparse_means), &self.sparse_means, 1.0);
        Ok(sums / self.trace)
    }
}

#[inline]
fn add_scaled(sums: &mut [f64], terms: &[f64], factor: f64) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}

/// The first `count` components, and whether they converged.
pub fn fit(summary: &mut Summary, count: usize, center: bool) -> Result<(Projection, bool)> {
    let Summary { rows, features, store } = summary;
    let (rows, size) = (*rows as f64, features.len());
    let means = DVector::from_fn(
        size,
        |position, _| if center { features[position].moments.welford.mean } else { 0.0 },
    );
    let mut trace = 0.0;
    for Feature { index, moments, .. } in &*features {
        trace += moments.welford.squares
            + if center { 0.0 } else { rows * moments.welford.mean * moments.welford.mean };
        if !trace.is_finite() {
            return Err(too_large(*index));
        }
    }
    if trace < f64::MIN_POSITIVE {
        let message =
            format!("the {rows} rows do not vary, so they have no components; fit on rows that differ");
        return Err(Error::Refused(message));
    }
    let found = count.min(size);
    let bytes = bytes_needed(size, found, store.threads()) + 8 * size * count;
    store.make_room(bytes)?;
    let _lease = Lease::essential(store.host(), "the components", bytes)?;

    let indices: Vec<u32> = features.iter().map(|feature| feature.index).collect();
    let position_of: HashMap<u32, u32> = indices.iter().copied().zip(0..).collect();
    store.rewrite(|row, _| row.iter_mut().for_each(|index| *index = position_of[index]))?;
    let is_dense = |position: usize| center && 2.0 * features[position].nonzero as f64 > rows;
    let scatter = Scatter {
        store,
        dense: (0..size)
            .filter(|&position| is_dense(position))
            .map(|position| (position, means[position]))
            .collect(),
        sparse_means: DVector::from_fn(
            size,
            |position, _| if is_dense(position) { 0.0 } else { means[position] },
        ),
        trace,
    };
    let eigen = leading(size, found, |directions| scatter.multiply(directions))?;

    let mut components = eigen.vectors.resize_vertically(count, 0.0);
    for mut component in components.row_iter_mut() {
        // The sign is arbitrary, so the first of the largest loadings is made positive.
        let near_largest = component.amax() * (1.0 - LOADING_TOLERANCE);
        if component
            .iter()
            .find(|loading| loading.abs() >= near_largest)
            .is_some_and(|loading| *loading < 0.0)
        {
            component.neg_mut();
        }
    }
    let projection = Projection {
        explained: (0..count)
            .map(|position| eigen.values.get(position).map_or(0.0, |share| share.clamp(0.0, 1.0)))
            .collect(),
        offsets: (&components * means).data.into(),
        indices,
        loadings: components.data.into(),
    };
    Ok((projection, eigen.converged))
}
