//! Faults of DataFusion's physical operators, and of the rules that optimise a physical plan.

mod cross_join_order;
mod distinct_limit;
mod false_properties;
mod filtered_aggregates;
mod filters_by_name;
pub mod repartition_spill;
mod sort_below_offset;
pub mod sort_reservation;
pub mod uninterruptible_joins;

use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;

use super::physical_rules::PhysicalRule;

/// DataFusion's rules, with the workarounds among them.
pub fn physical_rules() -> Vec<PhysicalRule> {
    let mut rules = PhysicalOptimizer::new().rules;
    false_properties::configure(&mut rules);
    cross_join_order::configure(&mut rules);
    filtered_aggregates::configure(&mut rules);
    filters_by_name::configure(&mut rules);
    sort_below_offset::configure(&mut rules);
    distinct_limit::configure(&mut rules);
    rules
}
