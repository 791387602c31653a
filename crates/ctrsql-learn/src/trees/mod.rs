//! Decision trees, random forests and gradient boosting, on one histogram-based builder like
//! LightGBM's (Ke and others, "LightGBM: A Highly Efficient Gradient Boosting Decision Tree", 2017).
//!
//! | file | job |
//! | --- | --- |
//! | `boosting`, `bagging` | the learners, which give each row a gradient and a hessian |
//! | `bins`, `matrix` | cut each feature into bins, and store the rows as bins |
//! | `categories` | for boosting, replace a field's indicators by its level and its target statistics |
//! | `histogram`, `split`, `grow` | sum the gradients by bin, find the best split, and grow one tree |
//! | `classes` | the learners for many classes |
//! | `model` | the fitted trees |
//!
//! Gradients are rounded so that every sum of them is exact. So a tree is the same however its rows
//! were shared among threads, and one child's histogram is exactly its parent's less the other's.

mod bagging;
mod bins;
mod boosting;
mod categories;
mod classes;
mod grow;
mod histogram;
mod matrix;
mod model;
mod options;
mod split;
#[cfg(test)]
mod tests;
mod trained;

pub use bagging::Bagging;
pub use boosting::Boosting;
pub use categories::{Categories, Input, SET_LEVELS, Table};
pub use classes::ClassForest;
pub use model::{Condition, Ensemble, MAX_DEPTH, Node, Source};
pub use options::{MAX_BINS, TreeOptions};
