//! Accumulators of the log loss and the squared error.

use super::task::Task;
use crate::rows::Row;

/// A product of likelihoods is moved into the sum at this size, far from overflow.
const MAX_PRODUCT: f64 = 1e100;

/// The summed log loss of some rows, exact enough for a line search to compare.
#[derive(Clone, Copy, Default)]
pub struct LossSum {
    total: f64,
    /// The compensation term of Kahan summation.
    compensation: f64,
    /// The product of `1 + exp(-|margin|)` over some rows, less 1, so that one logarithm serves many rows.
    pending: f64,
}

impl LossSum {
    pub fn of(total: f64) -> Self {
        Self { total, ..Self::default() }
    }

    /// Adds a row's loss, and returns its probability.
    #[inline(always)]
    pub fn add(&mut self, margin: f64, row: &Row) -> f64 {
        let tail = (-margin.abs()).exp();
        let positive = if margin > 0.0 { margin } else { 0.0 };
        let mut loss = positive * (1.0 - row.label) + (positive - margin) * row.label;
        if row.weight == 1.0 && self.pending < MAX_PRODUCT {
            self.pending += tail * (1.0 + self.pending);
        } else {
            loss += tail.ln_1p();
            if self.pending >= MAX_PRODUCT {
                let pending = std::mem::take(&mut self.pending);
                self.add_term(pending.ln());
            }
        }
        self.add_term(row.weight * loss);
        std::hint::select_unpredictable(margin >= 0.0, 1.0, tail) / (1.0 + tail)
    }

    #[inline(always)]
    pub(crate) fn add_term(&mut self, term: f64) {
        let term = term - self.compensation;
        let total = self.total + term;
        self.compensation = (total - self.total) - term;
        self.total = total;
    }

    pub fn merge(&mut self, other: Self) {
        self.add_term(other.value());
    }

    pub fn value(self) -> f64 {
        self.total + self.pending.ln_1p()
    }
}

/// The mean log loss or squared error of some rows.
#[derive(Clone, Copy, Default)]
pub struct MeanLoss {
    log_loss: LossSum,
    squares: f64,
    weight: f64,
}

impl MeanLoss {
    /// Adds a row's loss, and returns the prediction that its margin stands for. For many classes,
    /// pass the log odds of the row's own class and the label 1.
    #[inline(always)]
    pub fn add(&mut self, task: Task, margin: f64, label: f64, weight: f64) -> f64 {
        self.weight += weight;
        match task {
            Task::Classification | Task::Multiclass => self.log_loss.add(margin, &Row::bare(label, weight)),
            Task::Regression => {
                self.squares += weight * (margin - label) * (margin - label);
                margin
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.log_loss.merge(other.log_loss);
        self.squares += other.squares;
        self.weight += other.weight;
    }

    /// `None` for no rows.
    pub fn value(&self) -> Option<f64> {
        (self.weight > 0.0).then(|| (self.log_loss.value() + self.squares) / self.weight)
    }
}
