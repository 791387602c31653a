//! Faults of DataFusion's physical operators.

pub mod cross_join_order;
mod filters_by_name;
pub mod repartition_spill;
pub mod sort_reservation;
pub mod uninterruptible_joins;
