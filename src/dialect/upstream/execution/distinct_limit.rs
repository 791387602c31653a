//! DataFusion lets a `DISTINCT` under a `LIMIT` stop early. If a later rule finds the rows to be sorted, the step takes that
//! limit for one with an `ORDER BY`, and fails with an internal error.
//!
//! So such a step forgets its limit. The `LIMIT` above it still holds.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::physical_optimizer::sanity_checker::SanityCheckPlan;
use datafusion::physical_plan::aggregates::AggregateExec;

use crate::dialect::upstream::physical_rules::{PhysicalRule, Plan, each_step, position};

pub fn configure(rules: &mut Vec<PhysicalRule>) {
    rules.insert(position(rules, SanityCheckPlan::new()), each_step("distinct_limit", forget_limit));
}

fn forget_limit(step: &Plan, _: &ConfigOptions) -> Result<Option<Plan>> {
    let would_fail = |distinct: &&AggregateExec| {
        distinct.limit_options().is_some_and(|limit| limit.descending.is_none())
            && distinct.get_minmax_desc().is_none()
            && !distinct.is_unordered_unfiltered_group_by_distinct()
    };
    let distinct = step.downcast_ref::<AggregateExec>().filter(would_fail);
    Ok(distinct.map(|distinct| Arc::new(distinct.with_new_limit_options(None)) as Plan))
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_fails_on_sorted_groups_under_a_limit() {
    let sql = "SELECT DISTINCT x FROM (SELECT x, rank() OVER (ORDER BY x DESC) AS r FROM (VALUES (1), (2)) t(x)) \
               WHERE r > 0 LIMIT 1";
    crate::dialect::upstream::stock::assert_fault(sql, "Ordering direction required", file!()).await;
}
