//! The objective `P` of [`super`], and the passes over the rows that give its derivatives.
//!
//! A table of weights has [`Objective::width`] numbers for each slot: one for each class, and then zeros.

use crate::Result;
use crate::classes::log_shares;
use crate::dataset::{Dataset, INTERCEPT, add};
use crate::learner::LossSum;
use crate::link::softmax;
use crate::logreg::FeatureStats;
use crate::moments::Moments;
use crate::rows::{Row, RowStore};

/// The doubles in a 256-bit register.
const LANES: usize = 4;
/// An L1 penalty above this is one that holds a weight at zero.
const PINNING_L1: f64 = 1e199;

pub struct Objective<'a> {
    pub data: &'a Dataset,
    pub moments: &'a [Moments],
    /// Each class's share of the weight.
    pub shares: &'a [f64],
    /// By slot.
    pub l1: Vec<f64>,
    pub l2: Vec<f64>,
    /// The slots whose weights stay 0: a constant under `standardize`, and an intercept that is not wanted.
    pub is_pinned: Vec<bool>,
}

/// Sets `sums` to the row times the table, with the intercept.
#[inline(always)]
fn gather(row: &Row, table: &[f64], sums: &mut [f64]) {
    let (table, sums) = (table.as_chunks::<LANES>().0, sums.as_chunks_mut::<LANES>().0);
    let blocks = sums.len();
    for (block, sum) in sums.iter_mut().enumerate() {
        let mut total = table[block];
        row.for_each(|slot, value| {
            let [a, b, c, d] = table[slot * blocks + block];
            total = [total[0] + value * a, total[1] + value * b, total[2] + value * c, total[3] + value * d];
        });
        *sum = total;
    }
}

/// Adds `parts` times `power` of each value to the row's slots of the table, and to the intercept's.
#[inline(always)]
fn scatter(row: &Row, power: impl Fn(f64) -> f64, parts: &[f64], table: &mut [f64]) {
    let (table, parts) = (table.as_chunks_mut::<LANES>().0, parts.as_chunks::<LANES>().0);
    for (block, &[a, b, c, d]) in parts.iter().enumerate() {
        let mut add_to = |slot: usize, x: f64| {
            let total = &mut table[slot * parts.len() + block];
            *total = [total[0] + x * a, total[1] + x * b, total[2] + x * c, total[3] + x * d];
        };
        add_to(INTERCEPT, 1.0);
        row.for_each(|slot, value| add_to(slot, power(value)));
    }
}

/// One thread's part of a pass.
struct Sums {
    loss: LossSum,
    table: Vec<f64>,
    probabilities: Vec<f64>,
    spare: Vec<f64>,
}

impl<'a> Objective<'a> {
    pub fn new(
        data: &'a Dataset,
        stats: &'a FeatureStats,
        shares: &'a [f64],
        (l1, l2): (f64, f64),
        intercept: bool,
    ) -> Self {
        let (of_two_classes, slots) = (stats.objective(data, l1, l2, intercept), 0..data.slots());
        let is_pinned: Vec<bool> = slots.clone().map(|slot| of_two_classes.l1(slot) > PINNING_L1).collect();
        let l1 =
            slots.clone().map(|slot| if is_pinned[slot] { 0.0 } else { of_two_classes.l1(slot) }).collect();
        let l2 = slots.map(|slot| of_two_classes.l2(slot)).collect();
        Self { data, moments: &stats.moments, shares, l1, l2, is_pinned }
    }

    pub fn classes(&self) -> usize {
        self.shares.len()
    }

    pub fn width(&self) -> usize {
        self.classes().next_multiple_of(LANES)
    }

    pub fn total_weight(&self) -> f64 {
        self.data.rows.totals().weight
    }

    pub fn has_l1(&self) -> bool {
        self.l1.iter().any(|&l1| l1 > 0.0)
    }

    pub fn is_penalised(&self) -> bool {
        self.has_l1() || self.l2.iter().any(|&l2| l2 > 0.0)
    }

    /// The intercepts of the best model that uses no feature.
    pub fn constant_scores(&self) -> Vec<f64> {
        if self.is_pinned[INTERCEPT] { vec![0.0; self.classes()] } else { log_shares(self.shares) }
    }

    /// The loss of that model.
    pub fn constant_loss(&self) -> f64 {
        match self.is_pinned[INTERCEPT] {
            true => (self.classes() as f64).ln(),
            false => self.shares.iter().zip(log_shares(self.shares)).map(|(share, log)| -share * log).sum(),
        }
    }

    /// Its table of weights.
    pub fn baseline(&self) -> Vec<f64> {
        let mut weights = vec![0.0; self.data.slots() * self.width()];
        weights[..self.classes()].copy_from_slice(&self.constant_scores());
        weights
    }

    pub fn penalty(&self, weights: &[f64]) -> f64 {
        let of_slot = |(own, (l1, l2)): (&[f64], (&f64, &f64))| {
            own.iter().map(|weight| l1 * weight.abs() + l2 / 2.0 * weight * weight).sum::<f64>()
        };
        weights.chunks(self.width()).zip(self.l1.iter().zip(&self.l2)).map(of_slot).sum()
    }

    /// The mean loss of `rows`, and the mean of the table of `size` numbers that `visit` adds to. It gets each
    /// row with its probabilities.
    #[inline(always)]
    fn pass(
        &self,
        rows: &RowStore,
        weights: &[f64],
        size: usize,
        visit: impl Fn(&Row, &mut Sums) + Sync,
    ) -> Result<(f64, Vec<f64>)> {
        let (classes, zeros) = (self.classes(), || vec![0.0; self.width()]);
        let start = || Sums {
            loss: LossSum::default(),
            table: vec![0.0; size],
            probabilities: zeros(),
            spare: zeros(),
        };
        let visit_row = |sums: &mut Sums, _, row: Row| {
            gather(&row, weights, &mut sums.probabilities);
            let loss = softmax(&mut sums.probabilities[..classes], row.label as usize);
            sums.loss.add_term(row.weight * loss);
            visit(&row, sums);
        };
        let merge = |total: &mut Sums, part: Sums| {
            total.loss.merge(part.loss);
            add(&mut total.table, &part.table);
        };
        let (mut sums, weight) = (rows.fold(start, visit_row, merge)?, rows.totals().weight);
        sums.table.iter_mut().for_each(|sum| *sum /= weight);
        Ok((sums.loss.value() / weight, sums.table))
    }

    /// The mean loss of any rows that have these slots and classes.
    pub fn loss_of(&self, rows: &RowStore, weights: &[f64]) -> Result<f64> {
        Ok(self.pass(rows, weights, 0, |_, _| ())?.0)
    }

    pub fn value(&self, weights: &[f64]) -> Result<f64> {
        Ok(self.loss_of(&self.data.rows, weights)? + self.penalty(weights))
    }

    /// Adds the L2 penalty's Hessian times `vector`.
    fn add_l2(&self, total: &mut [f64], vector: &[f64]) {
        for ((total, own), l2) in
            total.chunks_mut(self.width()).zip(vector.chunks(self.width())).zip(&self.l2)
        {
            total.iter_mut().zip(own).for_each(|(total, part)| *total += l2 * part);
        }
    }

    /// The objective, and the gradient of all but its L1 term.
    pub fn value_and_gradient(&self, weights: &[f64]) -> Result<(f64, Vec<f64>)> {
        let (loss, mut gradient) = self.pass(&self.data.rows, weights, weights.len(), |row, sums| {
            sums.probabilities[row.label as usize] -= 1.0;
            sums.probabilities.iter_mut().for_each(|error| *error *= row.weight);
            scatter(row, |value| value, &sums.probabilities, &mut sums.table);
        })?;
        self.add_l2(&mut gradient, weights);
        Ok((loss + self.penalty(weights), gradient))
    }

    /// The diagonal of the loss's Hessian, without the penalty.
    pub fn curvatures(&self, weights: &[f64]) -> Result<Vec<f64>> {
        let visit = |row: &Row, sums: &mut Sums| {
            sums.probabilities.iter_mut().for_each(|p| *p *= row.weight * (1.0 - *p));
            scatter(row, |value| value * value, &sums.probabilities, &mut sums.table);
        };
        Ok(self.pass(&self.data.rows, weights, weights.len(), visit)?.1)
    }

    /// The Hessian at `weights` times `vector`. A row's part is `(diag(p) - p pᵀ) ⊗ x xᵀ`.
    pub fn hessian_times(&self, weights: &[f64], vector: &[f64]) -> Result<Vec<f64>> {
        let (_, mut product) = self.pass(&self.data.rows, weights, weights.len(), |row, sums| {
            gather(row, vector, &mut sums.spare);
            let mean: f64 = sums.spare.iter().zip(&sums.probabilities).map(|(change, p)| change * p).sum();
            let changes = sums.spare.iter_mut().zip(&sums.probabilities);
            changes.for_each(|(change, p)| *change = row.weight * p * (*change - mean));
            scatter(row, |value| value, &sums.spare, &mut sums.table);
        })?;
        self.add_l2(&mut product, vector);
        Ok(product)
    }
}
