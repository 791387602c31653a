//! The aggregates and table functions that measure predictions.

pub mod auc;
mod binary_metrics;
mod deciles;
pub mod log_loss;
mod measures;
mod pr_curve;
mod ranked_table;
mod regression_metrics;
mod roc_curve;
mod scored;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    aggregates: &[
        &auc::FUNCTION,
        &binary_metrics::FUNCTION,
        &log_loss::FUNCTION,
        &regression_metrics::FUNCTION,
    ],
    tables: &[&deciles::FUNCTION, &pr_curve::FUNCTION, &roc_curve::FUNCTION],
    ..Family::EMPTY
};
