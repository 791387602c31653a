//! The mathematics of scaling, imputing, bins, target encoding, weight of evidence, PCA and calibration.

pub mod bins;
pub mod calibration;
mod eigen;
pub mod evidence;
pub mod idf;
pub mod impute;
pub mod monotonic;
pub mod pca;
pub mod scale;
mod sorted;
pub mod summary;
pub mod target;
#[cfg(test)]
mod tests;
