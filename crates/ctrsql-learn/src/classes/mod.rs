//! What the learners of many classes share.
//!
//! With [`Task::Multiclass`](crate::learner::Task), a row's label is the number of its class, from 0. A
//! class may have no rows, as in a fold of cross-validation.
//!
//! | file | job |
//! | --- | --- |
//! | `labels` | count and renumber the classes |
//! | `model`, `linear` | a fitted model, which gives each class a score |
//! | `one_vs_rest` | any learner of two classes, once for each class |
//!
//! The other learners are [`crate::softmax`], and the options `task` of [`crate::trees`], [`crate::mlp`]
//! and [`crate::naive_bayes`].

mod labels;
mod linear;
mod model;
mod one_vs_rest;
#[cfg(test)]
mod tests;

pub use labels::{MAX_CLASSES, relabelled};
pub(crate) use labels::{class_shares, log_shares};
pub use linear::{ClassWeights, Counting};
pub use model::{ClassModel, ClassScores, best_class};
pub use one_vs_rest::OneVsRest;
