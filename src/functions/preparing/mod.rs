//! The functions that fit and apply scaling, imputing, bins, target encoding, weight of evidence, IDF and PCA.

pub mod applying;
pub mod bins;
mod fitting;
pub mod idf;
pub mod impute;
mod monotonic_bins_fit;
pub mod pca;
pub mod scale;
pub mod target_encode;
pub mod topic_shares;
pub mod vector_normalize;
pub mod woe_encode;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    scalars: &[
        &bins::APPLY,
        &idf::APPLY,
        &impute::APPLY,
        &pca::APPLY,
        &scale::APPLY,
        &target_encode::APPLY,
        &vector_normalize::FUNCTION,
        &woe_encode::APPLY,
    ],
    aggregates: &[
        &bins::FIT,
        &idf::FIT,
        &impute::FIT,
        &monotonic_bins_fit::FIT,
        &pca::FIT,
        &scale::FIT,
        &target_encode::FIT,
        &woe_encode::FIT,
    ],
    fitted_tables: &[&pca::COMPONENTS],
    ..Family::EMPTY
};
