//! The functions that fit and apply scaling, imputing, bins, target encoding and PCA.

use super::support::family::Family;

pub static FAMILY: Family = Family::EMPTY;
