//! The functions that fit and apply scaling, imputing, bins, target encoding and PCA.

pub mod applying;
pub mod bins;
mod fitting;
pub mod impute;
pub mod pca;
pub mod scale;
pub mod target_encode;
pub mod vector_normalize;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    scalars: &[
        &bins::APPLY,
        &impute::APPLY,
        &pca::APPLY,
        &scale::APPLY,
        &target_encode::APPLY,
        &vector_normalize::FUNCTION,
    ],
    aggregates: &[&bins::FIT, &impute::FIT, &pca::FIT, &scale::FIT, &target_encode::FIT],
    fitted_tables: &[&pca::COMPONENTS],
    ..Family::EMPTY
};
