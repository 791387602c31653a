//! The aggregates and table functions that measure predictions, their calibration, and statistical tests.

pub mod auc;
mod auc_interval;
mod auc_test;
mod binary_metrics;
pub mod calibrate;
mod chi_square_test;
mod deciles;
mod group_auc;
mod ks_test;
pub mod log_loss;
mod measures;
mod ndcg;
mod pr_curve;
mod ranked_table;
mod regression_metrics;
mod roc_curve;
mod scored;
pub mod sorted_rows;
pub mod sorted_values;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    scalars: &[&calibrate::APPLY],
    aggregates: &[
        &auc::FUNCTION,
        &auc_interval::FUNCTION,
        &auc_test::FUNCTION,
        &binary_metrics::FUNCTION,
        &calibrate::FIT,
        &chi_square_test::FUNCTION,
        &group_auc::FUNCTION,
        &ks_test::FUNCTION,
        &log_loss::FUNCTION,
        &ndcg::FUNCTION,
        &regression_metrics::FUNCTION,
    ],
    tables: &[&deciles::FUNCTION, &pr_curve::FUNCTION, &roc_curve::FUNCTION],
    ..Family::EMPTY
};
