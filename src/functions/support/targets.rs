//! Labels and row weights, as trainers and metrics read them.

use datafusion::arrow::array::{Array, ArrayRef, Float64Array, StringViewArray};
use datafusion::common::{Result, exec_err};
use serde::{Deserialize, Serialize};

use super::arguments::doubles;

/// What the labels so far have been. 0/1 and -1/+1 are each fine, but a mix has three classes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LabelsSeen {
    minus_one: bool,
    zero_or_rate: bool,
}

impl LabelsSeen {
    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.minus_one |= other.minus_one;
        self.zero_or_rate |= other.zero_or_rate;
        if self.minus_one && self.zero_or_rate {
            return exec_err!(
                "the labels mix -1 with 0 or with rates; use 0/1 or -1/+1 throughout, as in label = 1"
            );
        }
        Ok(())
    }
}

/// One batch's labels and weights, checked.
pub struct Targets {
    labels: Float64Array,
    weights: Option<Float64Array>,
    /// Turns the class -1 into 0.
    least_label: f64,
    /// For many classes, each row's own.
    pub classes: Option<StringViewArray>,
}

impl Targets {
    /// `hint` ends the error for a label that is not one.
    pub fn new(
        labels: &dyn Array,
        weights: Option<&ArrayRef>,
        seen: &mut LabelsSeen,
        hint: &str,
    ) -> Result<Self> {
        let (labels, weights) = (doubles(labels)?, weights.map(|weights| doubles(weights)).transpose()?);
        let mut here = LabelsSeen::default();
        for label in labels.iter().flatten() {
            here.minus_one |= label == -1.0;
            here.zero_or_rate |= (0.0..1.0).contains(&label);
            if (label == 0.0) | (label.abs() == 1.0) | label.is_nan() {
                continue;
            }
            if !(0.0..1.0).contains(&label) {
                return exec_err!("found the label {label}, but labels are 0/1, -1/+1 or boolean; {hint}");
            }
            if weights.is_none() {
                return exec_err!(
                    "found the label {label}, but a label may be a rate only when a weight is given; {hint}"
                );
            }
        }
        seen.merge(here)?;
        Self::weighted(labels, weights, 0.0)
    }

    /// For regression, where a label is any number.
    pub fn of_numbers(labels: &dyn Array, weights: Option<&ArrayRef>) -> Result<Self> {
        const LARGEST: f64 = 1e50;
        let (labels, weights) = (doubles(labels)?, weights.map(|weights| doubles(weights)).transpose()?);
        match labels.iter().flatten().find(|label| label.abs() > LARGEST) {
            Some(label) => exec_err!(
                "found the label {label:e}, past the limit of {LARGEST:e}; scale the labels down, or filter such rows out"
            ),
            None => Self::weighted(labels, weights, f64::NEG_INFINITY),
        }
    }

    /// For many classes. A row's label is `key` of its class.
    pub fn of_classes(
        classes: StringViewArray,
        key: fn(&str) -> f64,
        weights: Option<&ArrayRef>,
    ) -> Result<Self> {
        let labels: Float64Array = classes.iter().map(|class| class.map(key)).collect();
        Ok(Self { classes: Some(classes), ..Self::of_numbers(&labels, weights)? })
    }

    fn weighted(labels: Float64Array, weights: Option<Float64Array>, least_label: f64) -> Result<Self> {
        if let Some(weight) =
            weights.iter().flatten().flatten().find(|weight| *weight < 0.0 || weight.is_infinite())
        {
            return exec_err!(
                "found the weight {weight}, but a weight counts rows; use finite weights of 0 or more"
            );
        }
        Ok(Self { labels, weights, least_label, classes: None })
    }

    /// A row's label, in [0, 1] for classes, and its weight; `None` where either is NULL or NaN.
    #[inline]
    pub fn get(&self, row: usize) -> Option<(f64, f64)> {
        let number = |array: &Float64Array| {
            array.is_valid(row).then(|| array.value(row)).filter(|number| !number.is_nan())
        };
        Some((number(&self.labels)?.max(self.least_label), self.weights.as_ref().map_or(Some(1.0), number)?))
    }
}
