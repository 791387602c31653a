//! Metrics of a classifier of many classes, as scikit-learn defines them.
//!
//! For each class, with `actual` the weight of its rows, `predicted` that of the rows given to it, and
//! `correct` that of the rows that are both:
//!
//! ```text
//! precision = correct / predicted,    recall = correct / actual,    F1 = 2 correct / (actual + predicted)
//! ```
//!
//! A macro mean is over the classes that are actual or predicted, and a weighted one weights by `actual`.

use super::ratio;

/// Probabilities are kept this far from 0, as in the log loss of two classes.
const CLIP: f64 = 1e-15;

/// A row's loss, from the probability that it gave to its own class.
#[inline]
pub fn class_loss(probability: f64) -> f64 {
    0.0 - probability.max(CLIP).ln()
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ClassCounts {
    pub actual: f64,
    pub predicted: f64,
    pub correct: f64,
}

impl ClassCounts {
    pub fn precision(&self) -> Option<f64> {
        ratio(self.correct, self.predicted)
    }

    pub fn recall(&self) -> Option<f64> {
        ratio(self.correct, self.actual)
    }

    pub fn f1(&self) -> Option<f64> {
        ratio(2.0 * self.correct, self.actual + self.predicted)
    }
}

/// The counts of each class, by its number.
#[derive(Clone, Debug, Default)]
pub struct MulticlassCounts(pub Vec<ClassCounts>);

impl MulticlassCounts {
    pub fn add(&mut self, actual: usize, predicted: usize, weight: f64) {
        self.0.resize(self.0.len().max(actual.max(predicted) + 1), ClassCounts::default());
        self.0[actual].actual += weight;
        self.0[predicted].predicted += weight;
        self.0[actual].correct += if actual == predicted { weight } else { 0.0 };
    }

    pub fn rows(&self) -> f64 {
        self.0.iter().map(|class| class.actual).sum()
    }

    pub fn accuracy(&self) -> Option<f64> {
        ratio(self.0.iter().map(|class| class.correct).sum(), self.rows())
    }

    pub fn macro_f1(&self) -> Option<f64> {
        let defined = || self.0.iter().filter_map(ClassCounts::f1);
        ratio(defined().sum(), defined().count() as f64)
    }

    /// The mean of a measure, weighted by the classes' rows. Where it is undefined it counts as 0.
    pub fn weighted(&self, measure: fn(&ClassCounts) -> Option<f64>) -> Option<f64> {
        ratio(self.0.iter().map(|class| class.actual * measure(class).unwrap_or(0.0)).sum(), self.rows())
    }
}
