//! The leading eigenvectors of a matrix that is known only by its products.
//!
//! The method is block Lanczos with restarts. Each product is a pass over the rows, so a whole block
//! of directions is multiplied at once. Directions are the rows of each matrix here, which puts one
//! feature's numbers side by side in memory.

use nalgebra::DMatrix;

use crate::Result;
use crate::random::Random;

/// Up to this size, one product with the identity gives the whole matrix.
const SMALL: usize = 128;
const MAX_PRODUCTS: usize = 300;
const TOLERANCE: f64 = 1e-8;
const BLOCKS_IN_BASIS: usize = 4;

pub struct Leading {
    /// Falling.
    pub values: Vec<f64>,
    pub vectors: DMatrix<f64>,
    pub converged: bool,
}

fn block_size(count: usize) -> usize {
    count + (count / 2).max(4)
}

fn is_direct(size: usize, count: usize) -> bool {
    size <= SMALL.max(BLOCKS_IN_BASIS * block_size(count))
}

/// The memory that [`leading`] takes, when a product is summed in `lanes` copies.
pub fn bytes_needed(size: usize, count: usize, lanes: usize) -> usize {
    let block = if is_direct(size, count) { size } else { block_size(count) };
    8 * size * block * (lanes + if is_direct(size, count) { 5 } else { 3 * BLOCKS_IN_BASIS + 2 })
}

/// The `count` largest eigenpairs of a positive semi-definite matrix; `count` is at most `size`.
pub fn leading(
    size: usize,
    count: usize,
    mut multiply: impl FnMut(&DMatrix<f64>) -> Result<DMatrix<f64>>,
) -> Result<Leading> {
    if is_direct(size, count) {
        let (values, vectors) = largest(multiply(&DMatrix::identity(size, size))?, count);
        return Ok(Leading { values, vectors, converged: true });
    }
    let (block, mut random) = (block_size(count), Random::new(0));
    let (mut basis, mut images) = (DMatrix::zeros(0, size), DMatrix::zeros(0, size));
    let mut fresh = orthonormal(DMatrix::from_fn(block, size, |_, _| random.unit() - 0.5), &basis);
    let mut products = 0;
    loop {
        images = stacked(images, &multiply(&fresh)?);
        basis = stacked(basis, &fresh);
        products += 1;
        let (mut values, turns) = largest(&images * basis.transpose(), 2 * block);
        let best = turns.rows(0, block);
        let (vectors, mut residuals) = (best * &basis, best * &images);
        let mut converged = true;
        for (place, mut residual) in residuals.row_iter_mut().enumerate() {
            residual -= vectors.row(place) * values[place];
            // Rounding in the largest direction bounds what the small ones can reach.
            converged &= place >= count || residual.norm() <= TOLERANCE * values[place].max(1e-5 * values[0]);
        }
        if basis.nrows() + block > BLOCKS_IN_BASIS * block {
            (basis, images) = (&turns * basis, &turns * images);
        }
        fresh = orthonormal(residuals, &basis);
        if converged || fresh.is_empty() || products == MAX_PRODUCTS {
            values.truncate(count);
            return Ok(Leading { values, vectors: vectors.rows(0, count).into(), converged });
        }
    }
}

/// At most `count` eigenvalues of a small symmetric matrix, falling, and their vectors as rows.
fn largest(matrix: DMatrix<f64>, count: usize) -> (Vec<f64>, DMatrix<f64>) {
    let eigen = matrix.symmetric_eigen();
    let mut order: Vec<usize> = (0..eigen.eigenvalues.len()).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    order.truncate(count);
    let values = order.iter().map(|&place| eigen.eigenvalues[place]).collect();
    (values, eigen.eigenvectors.select_columns(&order).transpose())
}

fn stacked(top: DMatrix<f64>, bottom: &DMatrix<f64>) -> DMatrix<f64> {
    let first = top.nrows();
    let mut both = top.resize_vertically(first + bottom.nrows(), 0.0);
    both.rows_mut(first, bottom.nrows()).copy_from(bottom);
    both
}

/// Orthonormal rows that span what `rows` add to `basis`.
fn orthonormal(mut rows: DMatrix<f64>, basis: &DMatrix<f64>) -> DMatrix<f64> {
    for mut row in rows.row_iter_mut() {
        let length = row.norm().max(f64::MIN_POSITIVE);
        row /= length;
    }
    // The second round removes what rounding left in the first.
    for _ in 0..2 {
        if rows.is_empty() {
            break;
        }
        if !basis.is_empty() {
            rows -= (basis * rows.transpose()).transpose() * basis;
        }
        let (squares, mut turns) = largest(&rows * rows.transpose(), usize::MAX);
        turns.row_iter_mut().zip(&squares).for_each(|(mut turn, square)| turn /= square.abs().sqrt());
        rows = turns.rows(0, squares.partition_point(|&square| square > 1e-12)) * rows;
    }
    rows
}
