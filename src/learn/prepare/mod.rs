//! The mathematics of scaling, imputing, bins and PCA.
