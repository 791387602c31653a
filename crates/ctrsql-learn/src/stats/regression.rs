//! The errors of predicted numbers.

use serde::{Deserialize, Serialize};

use super::weights::ratio;
use super::welford::Welford;

#[derive(Default, Serialize, Deserialize)]
pub struct Errors {
    targets: Welford,
    errors: Welford,
    absolute: f64,
    squared: f64,
}

impl Errors {
    #[inline]
    pub fn add(&mut self, target: f64, prediction: f64, weight: f64) {
        let error = target - prediction;
        self.targets.add(target, weight);
        self.errors.add(error, weight);
        self.absolute += weight * error.abs();
        self.squared += weight * error * error;
    }

    pub fn merge(&mut self, other: &Self) {
        self.targets.merge(other.targets);
        self.errors.merge(other.errors);
        self.absolute += other.absolute;
        self.squared += other.squared;
    }

    pub fn overflows(&self) -> bool {
        let sums =
            [self.targets.weight, self.targets.squares, self.errors.squares, self.absolute, self.squared];
        !sums.iter().all(|sum| sum.is_finite())
    }

    pub fn mean_squared(&self) -> Option<f64> {
        ratio(self.squared, self.targets.weight)
    }

    pub fn mean_absolute(&self) -> Option<f64> {
        ratio(self.absolute, self.targets.weight)
    }

    /// `None` for a constant target.
    pub fn r2(&self) -> Option<f64> {
        Some(1.0 - ratio(self.squared, self.targets.squares)?)
    }

    /// `1 − (1 − R²) (n − 1) / (n − features − 1)`, for rows of the weight `n`. `None` if they are too few.
    pub fn adjusted_r2(&self, features: usize) -> Option<f64> {
        let (rows, r2) = (self.targets.weight, self.r2()?);
        let freedom = rows - features as f64 - 1.0;
        (freedom > 0.0).then(|| 1.0 - (1.0 - r2) * (rows - 1.0) / freedom)
    }

    /// Like [`Self::r2`], but ignoring a constant bias.
    pub fn explained_variance(&self) -> Option<f64> {
        Some(1.0 - ratio(self.errors.squares, self.targets.squares)?)
    }
}
