//! The training that models with embeddings share: [`crate::fm`], [`crate::field_models`] and [`crate::mlp`].
//!
//! Each feature has a row in a table. A row's embeddings are summed field by field, and a *head* turns those
//! pooled embeddings into one number.
//!
//! | file | what it does |
//! | --- | --- |
//! | `fit` | the objective, and the choice of the penalty and the passes |
//! | `design`, `baseline` | the options and their defaults; the logistic regression to beat |
//! | `trial` | one run, from the first iterate until it stops |
//! | `mixture` | how much of the trained model to keep |
//! | `problem` | the model in training |
//! | `descent`, `table`, `chunk` | passes and steps, on every thread |
//! | `adagrad`, `adam` | the update rules of the features and of the dense layers |
//! | `field_pairs`, `network` | the heads |
//! | `dropout`, `kernels` | their arithmetic |

mod adagrad;
mod adam;
mod baseline;
mod chunk;
mod descent;
mod design;
mod dropout;
mod field_pairs;
mod fit;
mod kernels;
mod mixture;
mod network;
mod problem;
mod table;
#[cfg(test)]
mod tests;
mod trial;

pub use adagrad::{Rates, State};
pub use adam::Adam;
pub use descent::{Average, Batching, Descent, MAX_BATCH_ROWS};
pub use design::{Design, Embeddings, Settings, Size, Start, ValueScale, norms};
pub use dropout::Dropout;
pub use field_pairs::FieldPairs;
pub use fit::{Fitted, fit};
pub use kernels::{add_scaled, dot};
pub use network::{Activations, Network};
pub use problem::{Feature, Head, Iterate, NO_EMBEDDING, Problem};
