//! What a learner predicts, and what it takes.

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Task {
    Classification,
    Regression,
    /// The label is the number of a class; see [`crate::classes`].
    Multiclass,
}

/// The feature values that a learner takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inputs {
    Finite,
    NonNegative,
    FiniteOrMissing,
}
