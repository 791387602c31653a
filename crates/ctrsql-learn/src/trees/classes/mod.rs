//! The tree learners for many classes.
//!
//! | file | job |
//! | --- | --- |
//! | `boosting` | gradient boosting on the softmax, with a tree for each class in each round |
//! | `bagging`, `gini` | a tree or a forest whose leaves hold the classes' shares, and how one is grown |
//! | `forest` | those trees, fitted |

mod bagging;
mod boosting;
mod forest;
mod gini;

pub use forest::ClassForest;
