//! Beside a `DISTINCT` aggregate, DataFusion computes a sum as a sum of sums. That widens a decimal, and the steps
//! above it then fail on the new type.
//!
//! So that rewrite, which only saves time, is skipped for a sum of decimals.

use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;

use super::rules::{Rule, guard};

pub fn configure(rules: &mut [Rule]) {
    guard(rules, "single_distinct_aggregation_to_group_by", |plan, rule| {
        if !matches!(plan, LogicalPlan::Aggregate(_)) {
            return Ok(Transformed::no(plan));
        }
        let rewritten = rule(plan.clone())?;
        let mut fields = plan.schema().fields().iter().zip(rewritten.data.schema().fields());
        let keeps_types = fields.all(|(before, after)| before.data_type() == after.data_type());
        Ok(if keeps_types { rewritten } else { Transformed::no(plan) })
    });
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_widens_a_sum_beside_distinct() {
    let sql = "SELECT sum(DISTINCT n) FROM (VALUES (1, 2.5::DECIMAL(8, 2))) v(n, d) HAVING sum(d) >= min(d)";
    super::stock::assert_fault(sql, "Invalid comparison operation", file!()).await;
}
