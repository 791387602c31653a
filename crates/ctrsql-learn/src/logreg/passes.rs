//! The sums over all rows that gradient methods need, and how to take them from rows at hand.

use super::objective::{Rows, margin, scatter, summed_gradient};
use crate::Result;
use crate::dataset::{Dataset, INTERCEPT, PerRow, add};
use crate::rows::{Row, Totals};

/// The part of the Hessian that is kept whole: that of the first slots, from every `stride`th row.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Block {
    pub slots: usize,
    pub stride: usize,
}

/// Each sum is of the loss alone, and is not divided by the total weight.
pub trait Passes: Rows {
    /// The loss and its gradient. The next two methods speak of the weights last given here.
    fn gradient(&self, weights: &[f64]) -> Result<(f64, Vec<f64>)>;

    /// The Hessian's diagonal, and a square that gives the rest of the block when added to its transpose.
    fn curvature(&self, block: Block) -> Result<(Vec<f64>, Vec<f64>)>;

    /// The Hessian times `vector`.
    fn times(&self, vector: &[f64]) -> Result<Vec<f64>>;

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

    fn curvature(&self, Block { slots: size, stride }: Block) -> Result<(Vec<f64>, Vec<f64>)> {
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

    fn times(&self, vector: &[f64]) -> Result<Vec<f64>> {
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
