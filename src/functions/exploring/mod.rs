//! The table functions that describe a table before it is modelled.

use super::support::family::Family;

pub static FAMILY: Family = Family::EMPTY;
