//! The arguments of a metric: a label, a score and an optional weight.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use serde::{Deserialize, Serialize};

use crate::functions::support::arguments::doubles;
use crate::functions::support::targets::{LabelsSeen, Targets};

/// What a function takes first, so that an error can name the order of its arguments.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub enum FirstArgument {
    #[default]
    Label,
    Score,
    Group,
}

impl FirstArgument {
    fn hint(self) -> &'static str {
        match self {
            Self::Label => "if the arguments are swapped, put the label first and the score second",
            Self::Score => "if the arguments are swapped, put the score first and the label second",
            Self::Group => "if the arguments are swapped, put the group first, then the label and the score",
        }
    }
}

#[inline]
pub fn check_score(score: f64) -> Result<()> {
    if score.is_finite() {
        return Ok(());
    }
    exec_err!("found the score {score}; filter such rows out, or make the score NULL")
}

#[inline]
pub fn check_probability(p: f64) -> Result<()> {
    if (0.0..=1.0).contains(&p) {
        return Ok(());
    }
    exec_err!(
        "found the probability {p}, outside [0, 1]; pass probabilities, or use auc for a score such as an SVM's margin"
    )
}

/// Reads a metric's rows, and tracks the signs that its label and score are swapped.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Scored {
    first: FirstArgument,
    labels: LabelsSeen,
    /// A label that, times its weight, is not a whole number of clicks, as a score passed as the label would be.
    suspect_label: Option<f64>,
    has_non_binary_score: bool,
}

impl Scored {
    pub fn new(first: FirstArgument) -> Self {
        Self { first, ..Self::default() }
    }

    /// Calls `visit` with the label, score and weight of each row that has all three.
    #[inline]
    pub fn visit(
        &mut self,
        args: &[ArrayRef],
        mut visit: impl FnMut(f64, f64, f64) -> Result<()>,
    ) -> Result<()> {
        self.visit_numbered(args, |_, label, score, weight| visit(label, score, weight))
    }

    /// The same, with the row's number first.
    #[inline]
    pub fn visit_numbered(
        &mut self,
        args: &[ArrayRef],
        mut visit: impl FnMut(usize, f64, f64, f64) -> Result<()>,
    ) -> Result<()> {
        let [labels, scores, weights @ ..] = args else { return exec_err!("an argument is missing") };
        let targets = Targets::new(labels, weights.first(), &mut self.labels, self.first.hint())?;
        for (row, score) in doubles(scores)?.iter().enumerate() {
            let (Some(score), Some((label, weight))) = (score, targets.get(row)) else { continue };
            check_score(score)?;
            if !self.has_non_binary_score {
                self.has_non_binary_score = score != 0.0 && score.abs() != 1.0;
                let clicks = label * weight;
                let is_suspect =
                    label.fract() != 0.0 && (clicks - clicks.round()).abs() > 1e-6 * clicks.max(1.0);
                self.suspect_label = self.suspect_label.or(is_suspect.then_some(label));
            }
            visit(row, label, score, weight)?;
        }
        Ok(())
    }

    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.suspect_label = self.suspect_label.or(other.suspect_label);
        self.has_non_binary_score |= other.has_non_binary_score;
        self.labels.merge(other.labels)
    }

    /// With a weight any probability is a valid label, so a swap shows only in the rows as a whole.
    pub fn refuse_swap(&self) -> Result<()> {
        match self.suspect_label.filter(|_| !self.has_non_binary_score) {
            Some(label) => {
                exec_err!("found the label {label} while every score is 0 or 1; {}", self.first.hint())
            }
            None => Ok(()),
        }
    }
}
