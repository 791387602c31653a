//! Categories for the boosted trees: splits on sets of levels, and ordered target statistics.
//!
//! A *category* is a field of which each row has at most one level. In place of an indicator for each
//! level, the trees get up to three inputs:
//!
//! - The level itself, which a split divides into two sets (Fisher, "On Grouping for Maximum
//!   Homogeneity", 1958).
//! - The level's mean label, `(Σ weight · label + a · prior) / (Σ weight + a)`. For a training row the sums
//!   run over the rows before it in a random order, so its own label has no part in them (Prokhorenkova
//!   and others, "CatBoost: Unbiased Boosting with Categorical Features", 2018). For any other row they
//!   run over all training rows.
//! - How many other rows have the level.
//!
//! A *combination* of up to four categories has the last two, for each *cell*: each tuple of their levels.
//!
//! | file | job |
//! | --- | --- |
//! | `levels` | find the categories, and each row's level of them |
//! | `orders` | the random orders of the training rows |
//! | `selection` | choose the categories and combinations that get statistics |
//! | `dispersion` | find those whose statistics would give labels away |
//! | `columns` | compute the inputs of the training rows, as bins |
//! | `model` | what a model stores, and the inputs of a new row |

mod columns;
mod dispersion;
mod levels;
mod model;
mod orders;
mod selection;
#[cfg(test)]
mod tests;

pub use columns::{BINS, Encoded, InputColumn, encode, encode_as_sets};
pub use model::{Categories, Input, SET_LEVELS, Table};
