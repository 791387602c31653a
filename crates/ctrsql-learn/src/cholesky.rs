//! Solves small, dense, positive semi-definite systems `A x = b`, by the Cholesky factorization `A = L Lᵀ`.
//!
//! Where `A` is singular, a pivot that vanishes is replaced by its diagonal entry. That solves a
//! system with a larger diagonal, and keeps the solution finite.

/// A pivot below this share of its diagonal entry is rounding noise.
const LEAST_PIVOT: f64 = 1e-13;

pub struct Cholesky {
    size: usize,
    lower: Vec<f64>,
}

impl Cholesky {
    /// Factors the matrix whose lower triangle is `entry(row, column)`. Its diagonal must be positive.
    pub fn new(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut lower = vec![0.0; size * size];
        for row in 0..size {
            for column in 0..=row {
                let known = dot(&lower[row * size..][..column], &lower[column * size..][..column]);
                let rest = entry(row, column) - known;
                lower[row * size + column] = if row > column {
                    rest / lower[column * size + column]
                } else if rest > LEAST_PIVOT * entry(row, row) {
                    rest.sqrt()
                } else {
                    entry(row, row).sqrt()
                };
            }
        }
        Self { size, lower }
    }

    pub fn solve_in_place(&self, x: &mut [f64]) {
        let line = |row: usize| &self.lower[row * self.size..][..=row];
        for row in 0..self.size {
            x[row] = (x[row] - dot(&line(row)[..row], x)) / line(row)[row];
        }
        for row in (0..self.size).rev() {
            let solved = x[row] / line(row)[row];
            x[row] = solved;
            x[..row].iter_mut().zip(line(row)).for_each(|(x, factor)| *x -= factor * solved);
        }
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
