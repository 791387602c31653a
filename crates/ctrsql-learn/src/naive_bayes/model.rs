//! A fitted naive Bayes model, and how it scores a row.

use crate::linear::Weights;
use crate::rows::Row;

pub struct NaiveBayesModel {
    pub weights: Weights,
    /// The weight of a feature that no training row had.
    pub unseen: f64,
    /// Whether any value above 0 counts as 1.
    pub is_binary: bool,
}

impl NaiveBayesModel {
    /// What a feature's weight is multiplied by.
    pub fn count(&self, value: f64) -> f64 {
        count(self.is_binary, value)
    }

    pub fn sum(&self, row: &Row, weight_of: impl Fn(usize) -> f64) -> f64 {
        let mut sum = self.weights.intercept;
        row.for_each(|index, value| sum += self.count(value) * weight_of(index));
        sum
    }
}

#[inline]
pub(super) fn count(is_binary: bool, value: f64) -> f64 {
    if is_binary { f64::from(value > 0.0) } else { value }
}
