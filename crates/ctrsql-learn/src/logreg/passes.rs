//! The sums over all rows that gradient methods need. With the symbols of [`super`]:
//!
//! ```text
//! gradient = sum_i c[i] * (p[i] - y[i]) * x[i]
//! Hessian  = sum_i c[i] * p[i] * (1 - p[i]) * x[i] * x[i]^T
//! ```

use crate::Result;
use crate::dataset::{Dataset, INTERCEPT, PerRow, add};
use crate::learner::LossSum;
use crate::prefetch::prefetch_each;
use crate::rows::{Row, RowStore, Totals};

#[inline(always)]
pub fn margin(row: &Row, weights: &[f64]) -> f64 {
    weights[INTERCEPT] + row.dot(|slot| weights[slot])
}

/// Adds `scale` times the row, intercept included, to `sums`.
#[inline(always)]
pub fn scatter(row: &Row, scale: f64, sums: &mut [f64]) {
    sums[INTERCEPT] += scale;
    row.for_each(|slot, value| sums[slot] += scale * value);
}

pub fn summed_loss(rows: &RowStore, weights: &[f64]) -> Result<f64> {
    let visit = |loss: &mut LossSum, _, row: Row| {
        loss.add(margin(&row, weights), &row);
    };
    Ok(rows.fold_ahead(weights, LossSum::default, visit, LossSum::merge)?.value())
}

/// The summed loss and its gradient. `observe` sees each row's probability.
pub fn summed_gradient(
    rows: &RowStore,
    weights: &[f64],
    observe: impl Fn(usize, &Row, f64) + Sync,
) -> Result<(f64, Vec<f64>)> {
    let (loss, gradient) = rows.fold_ahead(
        weights,
        || (LossSum::default(), vec![0.0; weights.len()]),
        |(loss, gradient), number, row| {
            prefetch_each(gradient, row.indices);
            let probability = loss.add(margin(&row, weights), &row);
            observe(number, &row, probability);
            scatter(&row, row.weight * (probability - row.label), gradient);
        },
        |total, part| {
            total.0.merge(part.0);
            add(&mut total.1, &part.1);
        },
    )?;
    Ok((loss.value(), gradient))
}

/// What an objective must know of its rows, wherever they are.
pub trait Rows {
    fn totals(&self) -> Totals;
    fn slots(&self) -> usize;
}

impl Rows for Dataset {
    fn totals(&self) -> Totals {
        self.rows.totals()
    }

    fn slots(&self) -> usize {
        self.slots()
    }
}

/// The part of the Hessian that is kept whole: that of the first slots, from every `stride`th row.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Block {
    pub slots: usize,
    pub stride: usize,
}

/// Each sum is of the loss alone, and is not divided by the total weight.
pub trait Passes: Rows {
    /// The loss and its gradient. The Hessian of the next two methods is at the weights last given here.
    fn gradient(&self, weights: &[f64]) -> Result<(f64, Vec<f64>)>;

    /// The Hessian's diagonal, and a square that gives the rest of the block when added to its transpose.
    fn hessian_block(&self, block: Block) -> Result<(Vec<f64>, Vec<f64>)>;

    /// The Hessian times `vector`.
    fn hessian_times(&self, vector: &[f64]) -> Result<Vec<f64>>;

    fn largest_margin(&self, weights: &[f64]) -> Result<f64>;
}

pub struct LocalPasses<'a> {
    pub data: &'a Dataset,
    pub curvatures: &'a PerRow,
}

impl Rows for LocalPasses<'_> {
    fn totals(&self) -> Totals {
        self.data.rows.totals()
    }

    fn slots(&self) -> usize {
        self.data.slots()
    }
}

impl Passes for LocalPasses<'_> {
    fn gradient(&self, weights: &[f64]) -> Result<(f64, Vec<f64>)> {
        let remember = |number, row: &Row, p: f64| self.curvatures.set(number, row.weight * p * (1.0 - p));
        summed_gradient(&self.data.rows, weights, remember)
    }

    fn hessian_block(&self, Block { slots: size, stride }: Block) -> Result<(Vec<f64>, Vec<f64>)> {
        let (diagonal, halves, _) = self.data.rows.fold(
            || (vec![0.0; self.slots()], vec![0.0; size * size], Vec::new()),
            |(diagonal, halves, earlier), number, row| {
                let curvature = self.curvatures.get(number);
                // The block's diagonal comes from the same rows as the rest of it, or it might not be positive.
                let in_block = if stride == 1 || number.is_multiple_of(stride) {
                    curvature * stride as f64
                } else {
                    0.0
                };
                diagonal[INTERCEPT] += in_block;
                earlier.clear();
                earlier.push((INTERCEPT, 1.0));
                row.for_each(|slot, value| {
                    if slot >= size {
                        diagonal[slot] += curvature * value * value;
                    } else if in_block != 0.0 {
                        diagonal[slot] += in_block * value * value;
                        let line = &mut halves[slot * size..][..size];
                        earlier
                            .iter()
                            .for_each(|&(other, other_value)| line[other] += in_block * value * other_value);
                        earlier.push((slot, value));
                    }
                });
            },
            |total, part| {
                add(&mut total.0, &part.0);
                add(&mut total.1, &part.1);
            },
        )?;
        Ok((diagonal, halves))
    }

    fn hessian_times(&self, vector: &[f64]) -> Result<Vec<f64>> {
        self.data.rows.fold(
            || vec![0.0; vector.len()],
            |product, number, row| scatter(&row, self.curvatures.get(number) * margin(&row, vector), product),
            |total, part| add(total, &part),
        )
    }

    fn largest_margin(&self, weights: &[f64]) -> Result<f64> {
        let visit = |largest: &mut f64, _, row: Row| *largest = largest.max(margin(&row, weights).abs());
        self.data.rows.fold(|| 0.0, visit, |largest, part| *largest = largest.max(part))
    }
}
