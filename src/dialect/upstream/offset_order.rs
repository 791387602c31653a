//! DataFusion drops the sort under an `OFFSET` with no `LIMIT`, once a projection between them has dropped a sort key.
//!
//! So the rows are skipped before the projection.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Limit, LogicalPlan};

use super::rules::{Rule, each_step};

/// It comes last, since other rules move projections down.
pub fn configure(rules: &mut Vec<Rule>) {
    rules.push(each_step("offset_order", skip_first));
}

fn skip_first(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Limit(limit @ Limit { fetch: None, .. }) = &node else {
        return Ok(Transformed::no(node));
    };
    Ok(above_sort(limit, &limit.input).map_or(Transformed::no(node.clone()), Transformed::yes))
}

/// `plan` with the limit put straight above its sort, if only projections and aliases lie between.
fn above_sort(limit: &Limit, plan: &LogicalPlan) -> Option<LogicalPlan> {
    let mut plan = plan.clone();
    let input = match &mut plan {
        LogicalPlan::Projection(projection) => &mut projection.input,
        LogicalPlan::SubqueryAlias(alias) => &mut alias.input,
        _ => return None,
    };
    *input = Arc::new(match &**input {
        LogicalPlan::Sort(_) => LogicalPlan::Limit(Limit { input: Arc::clone(input), ..limit.clone() }),
        other => above_sort(limit, other)?,
    });
    Some(plan)
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_drops_the_sort_under_an_offset() {
    let sql = "SELECT sum(b) FROM (SELECT b FROM (VALUES (2, 10), (1, 20)) t(a, b) ORDER BY a OFFSET 1)";
    super::stock::assert_fault(sql, "[20]", file!()).await;
}
