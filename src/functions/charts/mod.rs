//! The functions that draw.

use super::support::family::Family;

pub static FAMILY: Family = Family::EMPTY;
