//! The leading eigenvectors of a symmetric matrix `A` that is known only by its products.
//!
//! The method is block Lanczos with thick restarts. With `V` an orthonormal basis, each step
//!
//! 1. finds the Ritz pairs `(θ, u)` from the eigenvectors of the small matrix `V A Vᵀ`,
//! 2. stops if the residuals `A u − θ u` are small, and otherwise adds them to `V`,
//! 3. shrinks `V` to the best Ritz vectors when it is full.
//!
//! Each product is a pass over the data, so a whole block of vectors is multiplied at once. Vectors are
//! the rows of each matrix here, which puts one feature's numbers side by side in memory.

use nalgebra::DMatrix;

use crate::Result;
use crate::random::Random;

/// Up to this size, one product with the identity gives the whole matrix.
const MAX_DIRECT_SIZE: usize = 128;
/// Bounds the passes over the data where eigenvalues are too close to separate.
const MAX_PRODUCTS: usize = 300;
/// The residual's norm over the eigenvalue. The eigenvalue's own error is about its square.
const TOLERANCE: f64 = 1e-8;
/// An eigenvalue below this share of the largest is judged as if it were that large, since rounding
/// in the largest direction limits its accuracy.
const MIN_EIGENVALUE_SHARE: f64 = 1e-5;
/// A unit vector that adds a smaller squared norm than this to the basis adds only rounding noise.
const MIN_SQUARED_NORM: f64 = 1e-12;
/// A larger basis needs fewer passes, but more memory. A restart keeps two blocks.
const BLOCKS_IN_BASIS: usize = 4;

pub struct Leading {
    /// Descending.
    pub values: Vec<f64>,
    pub vectors: DMatrix<f64>,
    pub converged: bool,
}

/// Extra vectors speed up the convergence of the last wanted one.
fn block_size(count: usize) -> usize {
    count + (count / 2).max(4)
}

fn is_direct(size: usize, count: usize) -> bool {
    size <= MAX_DIRECT_SIZE.max(BLOCKS_IN_BASIS * block_size(count))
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
    let (mut basis, mut products_of_basis) = (DMatrix::zeros(0, size), DMatrix::zeros(0, size));
    let mut new_block = orthonormal(DMatrix::from_fn(block, size, |_, _| random.unit() - 0.5), &basis);
    let mut products = 0;
    loop {
        products_of_basis = stacked(products_of_basis, &multiply(&new_block)?);
        basis = stacked(basis, &new_block);
        products += 1;
        let (mut values, rotation) = largest(&products_of_basis * basis.transpose(), 2 * block);
        let best = rotation.rows(0, block);
        let (vectors, mut residuals) = (best * &basis, best * &products_of_basis);
        let mut converged = true;
        for (position, mut residual) in residuals.row_iter_mut().enumerate() {
            residual -= vectors.row(position) * values[position];
            converged &= position >= count
                || residual.norm() <= TOLERANCE * values[position].max(MIN_EIGENVALUE_SHARE * values[0]);
        }
        if basis.nrows() + block > BLOCKS_IN_BASIS * block {
            (basis, products_of_basis) = (&rotation * basis, &rotation * products_of_basis);
        }
        new_block = orthonormal(residuals, &basis);
        if converged || new_block.is_empty() || products == MAX_PRODUCTS {
            values.truncate(count);
            return Ok(Leading { values, vectors: vectors.rows(0, count).into(), converged });
        }
    }
}

/// At most `count` eigenvalues of a small symmetric matrix, descending, and their vectors as rows.
fn largest(matrix: DMatrix<f64>, count: usize) -> (Vec<f64>, DMatrix<f64>) {
    let eigen = matrix.symmetric_eigen();
    let mut order: Vec<usize> = (0..eigen.eigenvalues.len()).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    order.truncate(count);
    let values = order.iter().map(|&position| eigen.eigenvalues[position]).collect();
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
        let (squares, mut rotation) = largest(&rows * rows.transpose(), usize::MAX);
        rotation.row_iter_mut().zip(&squares).for_each(|(mut row, square)| row /= square.abs().sqrt());
        rows = rotation.rows(0, squares.partition_point(|&square| square > MIN_SQUARED_NORM)) * rows;
    }
    rows
}
