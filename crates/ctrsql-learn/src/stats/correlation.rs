//! Pearson's correlation of every pair of columns, and variance inflation. NaN marks a missing value.
//!
//! A column's variance inflation factor is `1 / (1 − R²)` of its regression on the others, which is
//! its diagonal entry in the inverse of the correlation matrix. That is inverted with the sweep operator
//! (Goodnight, "A Tutorial on the SWEEP Operator", 1979), which also finds the dependent columns.

use std::sync::Arc;

use super::memory::reserve_or_refuse;
use super::welford::Welford;
use crate::{Host, Lease, Result};

/// A smaller share of a column's variance is rounding noise.
const NOISE: f64 = 1e-11;

/// The moments of two columns, over the rows in which both have a value.
#[derive(Clone, Copy, Default)]
pub struct Pair {
    columns: [Welford; 2],
    products: f64,
}

impl Pair {
    /// Adds a batch of rows.
    pub fn add(&mut self, a: &[f64], b: &[f64]) {
        let is_complete = |x: f64, y: f64| !x.is_nan() & !y.is_nan();
        // Measuring from a row of the batch keeps the sums small, and exactly 0 for a constant.
        let Some((&origin_a, &origin_b)) = a.iter().zip(b).find(|(x, y)| is_complete(**x, **y)) else {
            return;
        };
        let mut rows = 0u64;
        let [mut sum_a, mut sum_b, mut squares_a, mut squares_b, mut products] = [0.0; 5];
        for (&x, &y) in a.iter().zip(b) {
            // A mask, since a branch on missing values would often be mispredicted.
            let complete = u64::from(is_complete(x, y));
            let masked = |number: f64| f64::from_bits(number.to_bits() & complete.wrapping_neg());
            let (x, y) = (masked(x - origin_a), masked(y - origin_b));
            rows += complete;
            sum_a += x;
            sum_b += y;
            squares_a += x * x;
            squares_b += y * y;
            products += x * y;
        }
        let weight = rows as f64;
        let welford = |origin: f64, sum: f64, squares: f64| Welford {
            weight,
            mean: origin + sum / weight,
            squares: squares - sum * (sum / weight),
        };
        self.merge(Self {
            columns: [welford(origin_a, sum_a, squares_a), welford(origin_b, sum_b, squares_b)],
            products: products - sum_a * (sum_b / weight),
        });
    }

    fn merge(&mut self, other: Self) {
        if other.rows() > 0.0 {
            let [delta_a, delta_b] = [0, 1].map(|side| other.columns[side].mean - self.columns[side].mean);
            let share = other.rows() / (self.rows() + other.rows());
            self.products += other.products + self.rows() * share * delta_a * delta_b;
            self.columns.iter_mut().zip(other.columns).for_each(|(ours, theirs)| ours.merge(theirs));
        }
    }

    pub fn rows(&self) -> f64 {
        self.columns[0].weight
    }

    pub fn overflows(&self) -> bool {
        !self.columns.iter().all(|welford| welford.squares.is_finite())
    }

    /// `None` if either column is constant.
    pub fn correlation(&self) -> Option<f64> {
        let [a, b] = self.columns.map(|welford| welford.squares);
        // One square root gives exactly 1 for a column with itself. Two are used where the product would overflow.
        let scale = if (a * b).is_normal() { (a * b).sqrt() } else { a.sqrt() * b.sqrt() };
        (a > 0.0 && b > 0.0).then(|| (self.products / scale).clamp(-1.0, 1.0))
    }
}

/// The lower triangle of a matrix of pairs, row by row.
pub struct Pairs(pub(super) Vec<Pair>);

impl Pairs {
    /// Reserves what `copies` of the matrix take, and the rows made of one.
    pub fn reserve(host: &Arc<dyn Host>, width: usize, copies: usize) -> Result<Lease> {
        const BYTES_PER_ROW: usize = 112;
        let mut lease = Lease::new(Arc::clone(host));
        let bytes = width * width * (copies * size_of::<Pair>() / 2 + BYTES_PER_ROW);
        reserve_or_refuse(
            &mut lease,
            bytes,
            "the pairs of columns do not fit in memory; include fewer columns",
        )?;
        Ok(lease)
    }

    pub fn new(width: usize) -> Self {
        Self(vec![Pair::default(); width * (width + 1) / 2])
    }

    fn position(a: usize, b: usize) -> usize {
        a.max(b) * (a.max(b) + 1) / 2 + a.min(b)
    }

    pub fn get(&self, a: usize, b: usize) -> &Pair {
        &self.0[Self::position(a, b)]
    }

    /// Adds a batch of rows. `lease` is asked about cancellation.
    pub fn add(&mut self, columns: &[Vec<f64>], lease: &Lease) -> Result<()> {
        for (a, column) in columns.iter().enumerate() {
            lease.check_cancelled()?;
            for (b, other) in columns[..=a].iter().enumerate() {
                self.0[Self::position(a, b)].add(column, other);
            }
        }
        Ok(())
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(ours, theirs)| ours.merge(*theirs));
    }

    /// Each column's variance inflation factor: `None` for a constant, and infinite for a linear
    /// function of other columns. All pairs must have seen the same rows.
    pub fn inflation(&self, width: usize, lease: &Lease) -> Result<Vec<Option<f64>>> {
        let row = |a: usize| (0..width).map(|b| self.get(a, b).correlation().unwrap_or(0.0)).collect();
        let mut matrix: Vec<Vec<f64>> = (0..width).map(row).collect();
        let (mut swept, mut dependent) = (Vec::new(), Vec::new());
        for column in (0..width).filter(|&column| self.get(column, column).correlation().is_some()) {
            lease.check_cancelled()?;
            if matrix[column][column] > NOISE {
                sweep(&mut matrix, column);
                swept.push(column);
            } else {
                dependent.push(column);
            }
        }
        let mut factors = vec![None; width];
        dependent.iter().for_each(|&column| factors[column] = Some(f64::INFINITY));
        for column in swept {
            let inverse = matrix[column][column];
            // If a dependent column needs this one in its regression, this one is a linear function of others too.
            let is_needed = dependent.iter().any(|&other| matrix[column][other].powi(2) / inverse > NOISE);
            factors[column] = Some(if is_needed { f64::INFINITY } else { inverse.max(1.0) });
        }
        Ok(factors)
    }

    /// Takes all the columns in `order`. Each is regressed on the earlier ones whose own factor was at most `most`.
    pub fn inflation_in_turn(&self, order: &[usize], most: f64, lease: &Lease) -> Result<Vec<Explained>> {
        // A correlation counts in proportion to the rows that it is taken over, as if gaps held the mean.
        let entry = |a: usize, b: usize| {
            let overlap = self.get(a, b).rows() / (self.get(a, a).rows() * self.get(b, b).rows()).sqrt();
            self.get(a, b).correlation().map_or(0.0, |correlation| correlation * overlap)
        };
        let mut matrix: Vec<Vec<f64>> =
            (0..order.len()).map(|a| (0..order.len()).map(|b| entry(a, b)).collect()).collect();
        let (mut kept, mut explained) = (Vec::<usize>::new(), Vec::new());
        for &column in order {
            lease.check_cancelled()?;
            let rest = matrix[column][column];
            let vif = self
                .get(column, column)
                .correlation()
                .map(|_| if rest > NOISE { rest.recip().max(1.0) } else { f64::INFINITY });
            let nearest = kept
                .iter()
                .copied()
                .min_by(|&a, &b| entry(column, b).abs().total_cmp(&entry(column, a).abs()));
            explained.push(Explained { column, vif, nearest: nearest.filter(|_| vif.is_some()) });
            if vif.is_some_and(|vif| vif <= most) {
                sweep(&mut matrix, column);
                kept.push(column);
            }
        }
        Ok(explained)
    }
}

/// How well some earlier columns explain a column.
pub struct Explained {
    pub column: usize,
    /// `None` for a constant.
    pub vif: Option<f64>,
    /// The one that is most correlated with it.
    pub nearest: Option<usize>,
}

/// One Gauss-Jordan step. Swept rows then hold the inverse and the other columns' coefficients, and
/// the other rows what those columns leave unexplained.
fn sweep(matrix: &mut [Vec<f64>], column: usize) {
    let mut pivot_row = std::mem::take(&mut matrix[column]);
    let pivot = std::mem::replace(&mut pivot_row[column], 1.0);
    pivot_row.iter_mut().for_each(|entry| *entry /= pivot);
    for row in matrix.iter_mut().filter(|row| !row.is_empty()) {
        let factor = std::mem::take(&mut row[column]);
        row.iter_mut().zip(&pivot_row).for_each(|(entry, part)| *entry -= factor * part);
    }
    matrix[column] = pivot_row;
}
