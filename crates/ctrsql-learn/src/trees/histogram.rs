//! For each bin of each feature, the sums of a node's gradients.

use std::ops::Range;

use rayon::prelude::*;

use super::matrix::{Matrix, Places};
use crate::prefetch::prefetch;

/// The pull of some rows on their prediction, and the curvature that resists it.
pub type Sums = [f64; 2];

/// The rows that are worth a thread's while.
pub const CHUNK_ROWS: usize = 1 << 13;

/// Rounds gradients so that no sum of them is rounded again, and returns the sum of all.
pub fn make_exact(gradients: &mut [Sums]) -> Sums {
    let larger =
        |a: Sums, b: Sums| [0, 1].map(|part| if b[part].abs() > a[part] { b[part].abs() } else { a[part] });
    let of_chunk = |chunk: &[Sums]| {
        let mut largest = [0.0; 2];
        for &[pull, curvature] in chunk {
            largest[0] = if pull.abs() > largest[0] { pull.abs() } else { largest[0] };
            largest[1] = if curvature > largest[1] { curvature } else { largest[1] };
        }
        largest
    };
    let largest = gradients.par_chunks(CHUNK_ROWS).map(of_chunk).reduce(|| [0.0; 2], larger);
    // Adding a number that dwarfs every sum, and taking it off, drops the bits that a sum has no room for.
    let giant =
        largest.map(|largest| 3.0 * (largest * gradients.len() as f64).max(1e-200).log2().ceil().exp2());
    let least_curvature = giant[1] / 1.5 * f64::EPSILON;
    let round_chunk = |chunk: &mut [Sums]| {
        let mut total = [0.0; 2];
        for [pull, curvature] in chunk {
            *pull = (*pull + giant[0]) - giant[0];
            if *curvature > 0.0 {
                *curvature = ((*curvature + giant[1]) - giant[1]).max(least_curvature);
            }
            total = [total[0] + *pull, total[1] + *curvature];
        }
        total
    };
    gradients
        .par_chunks_mut(CHUNK_ROWS)
        .map(round_chunk)
        .reduce(|| [0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]])
}

/// Visits stretches of a histogram that cover these features. The bins of others may hold anything.
#[inline]
pub fn cover(matrix: &Matrix, features: &[u32], mut visit: impl FnMut(Range<usize>)) {
    if features.len() * 4 >= matrix.features.len() {
        return visit(0..matrix.bins());
    }
    features.iter().for_each(|&feature| visit(matrix.features[feature as usize].span()));
}

/// Adds `sign` times `part` to `total`.
#[inline]
pub fn add_bins(total: &mut [Sums], sign: f64, part: &[Sums]) {
    let (part, mut bin) = (&part[..total.len()], 0);
    while bin < total.len() {
        total[bin][0] += sign * part[bin][0];
        total[bin][1] += sign * part[bin][1];
        bin += 1;
    }
}

pub fn add_rows(histogram: &mut [Sums], matrix: &Matrix, rows: &[u32], gradients: &[Sums]) {
    match &matrix.places {
        Places::Narrow(places) => add_places(histogram, places, &matrix.starts, rows, gradients),
        Places::Wide(places) => add_places(histogram, places, &matrix.starts, rows, gradients),
    }
}

fn add_places<T: Copy + Into<u32>>(
    histogram: &mut [Sums],
    places: &[T],
    starts: &[usize],
    rows: &[u32],
    gradients: &[Sums],
) {
    const AHEAD: usize = 8;
    // Rows that fit in cache need no fetching ahead.
    let fetches_until = if size_of_val(places) > 1 << 21 { rows.len().saturating_sub(2 * AHEAD) } else { 0 };
    for (seen, &row) in rows.iter().enumerate() {
        if seen < fetches_until {
            let (far, near) = (rows[seen + 2 * AHEAD] as usize, rows[seen + AHEAD] as usize);
            prefetch(starts, far);
            prefetch(gradients, far);
            let (start, end) = (starts[near], starts[near + 1]);
            prefetch(places, start);
            prefetch(places, start.midpoint(end));
            prefetch(places, end);
        }
        let [pull, curvature] = gradients[row as usize];
        let mut rest = &places[starts[row as usize]..starts[row as usize + 1]];
        let mut add = |place: T| {
            let sums = &mut histogram[place.into() as usize];
            *sums = [sums[0] + pull, sums[1] + curvature];
        };
        while let [a, b, c, d, after @ ..] = rest {
            add(*a);
            add(*b);
            add(*c);
            add(*d);
            rest = after;
        }
        while let [place, after @ ..] = rest {
            add(*place);
            rest = after;
        }
    }
}
