//! Labels and row weights, as trainers and metrics read them.

use datafusion::arrow::array::{Array, ArrayRef, Float64Array};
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
        if let Some(weight) =
            weights.iter().flatten().flatten().find(|weight| *weight < 0.0 || weight.is_infinite())
        {
            return exec_err!(
                "found the weight {weight}, but a weight counts rows; use finite weights of 0 or more"
            );
        }
        Ok(Self { labels, weights })
    }

    /// A row's label in [0, 1] and its weight; `None` where either is NULL or NaN.
    #[inline]
    pub fn get(&self, row: usize) -> Option<(f64, f64)> {
        let number = |array: &Float64Array| {
            array.is_valid(row).then(|| array.value(row)).filter(|number| !number.is_nan())
        };
        Some((number(&self.labels)?.max(0.0), self.weights.as_ref().map_or(Some(1.0), number)?))
    }
}
