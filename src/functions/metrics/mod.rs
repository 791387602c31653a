//! The aggregates that measure predictions.

pub mod auc;
pub mod log_loss;
mod scored;

use super::support::family::Family;

pub static FAMILY: Family = Family { aggregates: &[&auc::FUNCTION, &log_loss::FUNCTION], ..Family::EMPTY };
