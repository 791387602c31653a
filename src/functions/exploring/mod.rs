//! The table functions that describe a table before it is modelled.

mod binning;
mod collinear_columns;
mod columns;
mod correlations;
mod counting;
mod drift;
mod feature_counts;
mod histogram;
mod numeric_table;
mod profile;
mod rank_features;
mod vif;
mod woe;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    tables: &[
        &collinear_columns::FUNCTION,
        &correlations::FUNCTION,
        &drift::FUNCTION,
        &feature_counts::FUNCTION,
        &histogram::FUNCTION,
        &profile::FUNCTION,
        &rank_features::FUNCTION,
        &vif::FUNCTION,
        &woe::FUNCTION,
    ],
    ..Family::EMPTY
};
