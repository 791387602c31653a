//! The aggregates that measure predictions.

pub mod auc;
pub mod log_loss;
mod scored;
