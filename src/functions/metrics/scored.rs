//! The arguments of a metric: a label, a score and an optional weight.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use serde::{Deserialize, Serialize};

use crate::functions::support::arguments::doubles;
use crate::functions::support::targets::{LabelsSeen, Targets};

const SWAPPED: &str = "if the arguments are swapped, put the label first and the score second";

#[inline]
pub fn check_probability(p: f64) -> Result<()> {
    if (0.0..=1.0).contains(&p) {
        return Ok(());
    }
    exec_err!(
        "found the probability {p}, outside [0, 1]; pass probabilities, or use auc for a score such as an SVM's margin"
    )
}

/// What a metric's rows have looked like so far.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Scored {
    labels: LabelsSeen,
    /// A rate that is no whole number of clicks, as a score in the label's place would be.
    odd_rate: Option<f64>,
    has_graded_score: bool,
}

impl Scored {
    /// Calls `visit` with the label, score and weight of each row that has all three.
    #[inline]
    pub fn visit(
        &mut self,
        args: &[ArrayRef],
        mut visit: impl FnMut(f64, f64, f64) -> Result<()>,
    ) -> Result<()> {
        let [labels, scores, weights @ ..] = args else { return exec_err!("an argument is missing") };
        let targets = Targets::new(labels, weights.first(), &mut self.labels, SWAPPED)?;
        for (row, score) in doubles(scores)?.iter().enumerate() {
            let (Some(score), Some((label, weight))) = (score, targets.get(row)) else { continue };
            if !score.is_finite() {
                return exec_err!("found the score {score}; filter such rows out, or make the score NULL");
            }
            if !self.has_graded_score {
                self.has_graded_score = score != 0.0 && score.abs() != 1.0;
                let clicks = label * weight;
                let is_odd = label.fract() != 0.0 && (clicks - clicks.round()).abs() > 1e-6 * clicks.max(1.0);
                self.odd_rate = self.odd_rate.or(is_odd.then_some(label));
            }
            visit(label, score, weight)?;
        }
        Ok(())
    }

    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.odd_rate = self.odd_rate.or(other.odd_rate);
        self.has_graded_score |= other.has_graded_score;
        self.labels.merge(other.labels)
    }

    /// With a weight any probability passes for a rate, so a swap shows only in the rows as a whole.
    pub fn refuse_swap(&self) -> Result<()> {
        match self.odd_rate.filter(|_| !self.has_graded_score) {
            Some(label) => exec_err!("found the label {label} while every score is 0 or 1; {SWAPPED}"),
            None => Ok(()),
        }
    }
}
