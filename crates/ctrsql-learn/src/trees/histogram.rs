//! For each bin of each feature, the sums of a node's gradients.

use std::ops::Range;

use rayon::prelude::*;

use super::categories::BINS;
use super::matrix::{BinOffsets, Matrix};
use crate::prefetch::prefetch;

/// The negative gradient and the hessian of one row, or their sums over some rows.
pub type GradientPair = [f64; 2];

/// The rows in one parallel task: enough to outweigh the cost of scheduling it.
pub const CHUNK_ROWS: usize = 1 << 13;

/// Rounds gradients so that no sum of them is rounded again, and returns the sum of all.
pub fn make_exact(gradients: &mut [GradientPair]) -> GradientPair {
    let larger = |a: GradientPair, b: GradientPair| {
        [0, 1].map(|part| if b[part].abs() > a[part] { b[part].abs() } else { a[part] })
    };
    let of_chunk = |chunk: &[GradientPair]| {
        let mut largest = [0.0; 2];
        for &[negative_gradient, hessian] in chunk {
            largest[0] =
                if negative_gradient.abs() > largest[0] { negative_gradient.abs() } else { largest[0] };
            largest[1] = if hessian > largest[1] { hessian } else { largest[1] };
        }
        largest
    };
    let largest = gradients.par_chunks(CHUNK_ROWS).map(of_chunk).reduce(|| [0.0; 2], larger);
    // Adding and subtracting a number above every possible sum rounds to a grid on which all sums are exact.
    let rounding_offset =
        largest.map(|largest| 3.0 * (largest * gradients.len() as f64).max(1e-200).log2().ceil().exp2());
    let min_hessian = rounding_offset[1] / 1.5 * f64::EPSILON;
    let round_chunk = |chunk: &mut [GradientPair]| {
        let mut total = [0.0; 2];
        for [negative_gradient, hessian] in chunk {
            *negative_gradient = (*negative_gradient + rounding_offset[0]) - rounding_offset[0];
            if *hessian > 0.0 {
                *hessian = ((*hessian + rounding_offset[1]) - rounding_offset[1]).max(min_hessian);
            }
            total = [total[0] + *negative_gradient, total[1] + *hessian];
        }
        total
    };
    gradients
        .par_chunks_mut(CHUNK_ROWS)
        .map(round_chunk)
        .reduce(|| [0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]])
}

/// Visits ranges of a histogram that include these features. The bins of others may hold anything.
#[inline]
pub fn visit_bin_ranges(matrix: &Matrix, features: &[u32], mut visit: impl FnMut(Range<usize>)) {
    if matrix.inputs.is_empty() && features.len() * 4 >= matrix.features.len() {
        return visit(0..matrix.bins());
    }
    features.iter().for_each(|&feature| visit(matrix.span(feature as usize)));
}

/// Adds `sign` times `part` to `total`.
#[inline]
pub fn add_bins(total: &mut [GradientPair], sign: f64, part: &[GradientPair]) {
    let (part, mut bin) = (&part[..total.len()], 0);
    while bin < total.len() {
        total[bin][0] += sign * part[bin][0];
        total[bin][1] += sign * part[bin][1];
        bin += 1;
    }
}

pub fn add_rows(histogram: &mut [GradientPair], matrix: &Matrix, rows: &[u32], gradients: &[GradientPair]) {
    match &matrix.offsets {
        _ if matrix.features.is_empty() => {}
        BinOffsets::Narrow(offsets) => add_offsets(histogram, offsets, &matrix.starts, rows, gradients),
        BinOffsets::Wide(offsets) => add_offsets(histogram, offsets, &matrix.starts, rows, gradients),
    }
}

/// Adds rows to the bins of some inputs, each given with its offset in the histogram.
pub fn add_inputs(
    histogram: &mut [GradientPair],
    inputs: &[(usize, &[u8])],
    rows: &[u32],
    gradients: &[GradientPair],
) {
    if inputs.is_empty() {
        return;
    }
    let gathered: Vec<GradientPair> = rows.iter().map(|&row| gradients[row as usize]).collect();
    // Four at a time share the reading of the rows, and no addition waits for the one before.
    let (fours, rest) = inputs.as_chunks::<4>();
    fours.iter().for_each(|four| add_columns(histogram, *four, rows, &gathered));
    rest.iter().for_each(|&one| add_columns(histogram, [one], rows, &gathered));
}

#[inline(always)]
fn add_columns<const N: usize>(
    histogram: &mut [GradientPair],
    inputs: [(usize, &[u8]); N],
    rows: &[u32],
    gradients: &[GradientPair],
) {
    let parts = histogram.get_disjoint_mut(inputs.map(|(first, _)| first..first + BINS));
    let parts = parts.expect("each input has its own bins").map(|part| &mut part[..BINS]);
    // Equal lengths leave one bounds check for each row.
    let columns = inputs.map(|(_, bins)| &bins[..inputs[0].1.len()]);
    for (&row, &[negative_gradient, hessian]) in rows.iter().zip(gradients) {
        for input in 0..N {
            let sums = &mut parts[input][usize::from(columns[input][row as usize]) % BINS];
            *sums = [sums[0] + negative_gradient, sums[1] + hessian];
        }
    }
}

fn add_offsets<T: Copy + Into<u32>>(
    histogram: &mut [GradientPair],
    offsets: &[T],
    starts: &[usize],
    rows: &[u32],
    gradients: &[GradientPair],
) {
    const PREFETCH_ROWS: usize = 8;
    // About the size of a level 2 cache. Rows that fit in it need no prefetching.
    const CACHE_BYTES: usize = 1 << 21;
    let fetches_until =
        if size_of_val(offsets) > CACHE_BYTES { rows.len().saturating_sub(2 * PREFETCH_ROWS) } else { 0 };
    for (done, &row) in rows.iter().enumerate() {
        if done < fetches_until {
            let (far, near) = (rows[done + 2 * PREFETCH_ROWS] as usize, rows[done + PREFETCH_ROWS] as usize);
            prefetch(starts, far);
            prefetch(gradients, far);
            let (start, end) = (starts[near], starts[near + 1]);
            prefetch(offsets, start);
            prefetch(offsets, start.midpoint(end));
            prefetch(offsets, end);
        }
        let [negative_gradient, hessian] = gradients[row as usize];
        let mut rest = &offsets[starts[row as usize]..starts[row as usize + 1]];
        let mut add = |offset: T| {
            let sums = &mut histogram[offset.into() as usize];
            *sums = [sums[0] + negative_gradient, sums[1] + hessian];
        };
        while let [a, b, c, d, after @ ..] = rest {
            add(*a);
            add(*b);
            add(*c);
            add(*d);
            rest = after;
        }
        while let [offset, after @ ..] = rest {
            add(*offset);
            rest = after;
        }
    }
}
