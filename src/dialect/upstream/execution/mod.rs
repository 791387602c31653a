//! Faults of DataFusion's physical operators.

pub mod cross_join_order;
pub mod repartition_spill;
pub mod sort_reservation;
pub mod uninterruptible_joins;
