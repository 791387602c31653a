//! DataFusion answers `count`, `min` and `max` from a table's statistics. For an aggregate with `FILTER` it looks further
//! down the plan, takes another aggregate there for this one, and fails with an internal error.
//!
//! So that rule runs only on the parts of a plan that are below such aggregates.

use datafusion::physical_optimizer::aggregate_statistics::AggregateStatistics;
use datafusion::physical_plan::aggregates::AggregateExec;

use crate::dialect::upstream::physical_rules::{PhysicalRule, Plan, only_below, position};

pub fn configure(rules: &mut [PhysicalRule]) {
    only_below(&mut rules[position(rules, AggregateStatistics::new())], has_filter);
}

fn has_filter(step: &Plan) -> bool {
    step.downcast_ref::<AggregateExec>().is_some_and(|step| step.filter_expr().iter().any(Option::is_some))
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_takes_the_aggregate_below() {
    let sql = "CREATE TABLE t AS VALUES (1), (2), (3); \
               SELECT count(*) FILTER (WHERE n > 0) FROM (SELECT count(*) AS n FROM t)";
    crate::dialect::upstream::stock::assert_fault(sql, "does not match with the projection", file!()).await;
}
