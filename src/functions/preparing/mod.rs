//! The functions that fit and apply scaling, imputing, bins, target encoding, IDF and PCA.

pub mod applying;
pub mod bins;
mod fitting;
pub mod idf;
pub mod impute;
pub mod pca;
pub mod scale;
pub mod target_encode;
pub mod topic_shares;
pub mod vector_normalize;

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
    ],
    aggregates: &[&bins::FIT, &idf::FIT, &impute::FIT, &pca::FIT, &scale::FIT, &target_encode::FIT],
    fitted_tables: &[&pca::COMPONENTS],
    ..Family::EMPTY
};
