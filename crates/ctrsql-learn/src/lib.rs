//! The learners and statistics behind ctrsql, on sparse rows, with no Arrow or DataFusion.
//!
//! Push rows into a [`Trainer`](learner::Trainer), and score with a [`Predictor`](learner::Predictor):
//!
//! ```
//! use ctrsql_learn::UnlimitedHost;
//! use ctrsql_learn::learner::{Predictor, Scratch, Trainer};
//! use ctrsql_learn::logreg::{Logreg, Settings};
//! use ctrsql_learn::rows::Row;
//!
//! let learner = Logreg::new(Settings { l2: Some(0.0), ..Settings::DEFAULT });
//! let mut trainer = Trainer::new(Box::new(learner), 1, UnlimitedHost::shared());
//! // Feature 0 is in four rows, of which three were clicked. Empty `values` are all 1.
//! let shown = Row { indices: &[0], values: &[], label: 0.0, weight: 1.0 };
//! for label in [1.0, 1.0, 1.0, 0.0] {
//!     trainer.push(Row { label, ..shown })?;
//!     trainer.push(Row::bare(1.0 - label, 1.0))?;
//! }
//! let trained = trainer.fit()?;
//!
//! let model = Predictor::new(trained.parameters, trained.output);
//! let probability = model.output.prediction(model.sum(&shown, &mut Scratch::default()));
//! assert!((probability - 0.75).abs() < 1e-5);
//! # Ok::<(), ctrsql_learn::Error>(())
//! ```
//!
//! # Modules
//!
//! Each algorithm opens with its objective, its update rule and its paper.
//!
//! | job | modules |
//! | --- | --- |
//! | learners | [`logreg`], [`linreg`], [`svm`], [`naive_bayes`], [`fm`], [`field_models`], [`mlp`], [`trees`] |
//! | many classes | [`classes`], [`softmax`] |
//! | what they share | [`learner`] (the trait and the predictor), [`rows`], [`fields`], [`linear`], [`link`] |
//! | clusters, topics and recommendations | [`kmeans`], [`lda`], [`als`] |
//! | choosing and explaining a model | [`tune`], [`contributions`] |
//! | metrics and statistics | [`auc`], [`stats`] |
//! | making features | [`murmur`], [`text`], [`level_counts`], [`sorting_network`], [`prepare`] |
//! | seeded data | [`random`], [`synthetic`] |
//!
//! # Terms
//!
//! | term | meaning |
//! | --- | --- |
//! | index | a feature's number in the input vector, such as its hash bucket |
//! | slot | its number during training: 0 is the intercept, then the features that occur, most frequent first |
//! | position | its number in a fitted model's own list of features |
//! | label, weight | for classes, a click rate from 0 to 1 or the number of one of many classes, and the number of impressions that the row stands for |
//! | sum, margin | a model's output before its link; for a logistic model, the log odds |
//! | [`Host`], [`Lease`] | the caller's memory pool, cancellation and progress; memory reserved from it |
//!
//! Work that outgrows the host's memory spills to temporary files, or fails with [`Error::OutOfMemory`].
//! Parallel work runs on the current Rayon pool.

pub mod als;
pub mod auc;
mod blocks;
mod cell_map;
mod cholesky;
pub mod classes;
pub mod contributions;
mod dataset;
mod embedding;
pub mod field_models;
pub mod fields;
pub mod fm;
mod holdout;
mod host;
pub mod kmeans;
pub mod lda;
pub mod learner;
pub mod level_counts;
pub mod linear;
pub mod link;
pub mod linreg;
pub mod logreg;
pub mod mlp;
mod moments;
pub mod murmur;
pub mod naive_bayes;
mod order;
pub mod prefetch;
pub mod prepare;
pub mod random;
mod repeats;
pub mod roles;
mod rolled_up;
pub mod rows;
mod scratch;
pub mod screening;
pub mod softmax;
mod solution;
pub mod sorting_network;
mod spill;
pub mod stats;
pub mod svm;
pub mod synthetic;
#[cfg(test)]
mod testing;
pub mod text;
pub mod trees;
pub mod tune;
mod unlimited_host;

pub use holdout::sample;
pub use host::{Error, Host, Lease, Need, RESERVATION_STEP, Result};
pub use solution::Solution;
pub use unlimited_host::UnlimitedHost;
