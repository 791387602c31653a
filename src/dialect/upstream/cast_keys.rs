//! DataFusion names a cast after its operand, and so fails when it simplifies `GROUP BY x, CAST(x AS ...)`.
//!
//! So that simplification, which only saves a key, is skipped where it fails.

use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;

use super::rules::{Rule, guard};

pub fn configure(rules: &mut [Rule]) {
    guard(rules, "eliminate_group_by_constant", |plan, rule| match plan {
        LogicalPlan::Aggregate(_) => rule(plan.clone()).or(Ok(Transformed::no(plan))),
        _ => Ok(Transformed::no(plan)),
    });
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_fails_on_a_key_beside_its_cast() {
    let sql = "SELECT count(*) FROM (VALUES (1)) t(x) GROUP BY x, CAST(x AS VARCHAR)";
    super::stock::assert_fault(sql, "unique expression names", file!()).await;
}
