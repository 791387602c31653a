//! The functions that train and apply models, and what trainers share.

mod label_leak;
mod logreg_predict;
mod logreg_train;
mod trainer_call;

use super::support::family::Family;

pub static FAMILY: Family =
    Family { scalars: &[&logreg_predict::FUNCTION], aggregates: &[&logreg_train::FUNCTION], ..Family::EMPTY };
