//! The functions that draw.

mod aggregate;
mod arrange;
mod columns;
mod name_order;
mod plot;
mod spec;
mod thinning;

use super::support::family::Family;

pub static FAMILY: Family = Family { aggregates: &[&aggregate::FUNCTION], ..Family::EMPTY };
