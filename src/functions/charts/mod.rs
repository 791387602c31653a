//! The functions that draw.

mod arrange;
mod columns;
mod gathering;
mod name_order;
mod plot;
mod request;
mod thinning;

use super::support::family::Family;

pub static FAMILY: Family = Family { aggregates: &[&plot::FUNCTION], ..Family::EMPTY };
