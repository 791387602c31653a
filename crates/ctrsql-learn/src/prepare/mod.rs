//! The mathematics of scaling, imputing, bins, target encoding, PCA and calibration.

pub mod bins;
pub mod calibration;
mod eigen;
pub mod idf;
pub mod impute;
pub mod pca;
pub mod scale;
mod sorted;
pub mod summary;
pub mod target;
#[cfg(test)]
mod tests;
