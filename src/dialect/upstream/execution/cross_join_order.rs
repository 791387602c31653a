//! DataFusion picks the side that a cross join holds in memory by bytes, so it holds many clicks rather than one
//! large model. It leaves the order as written when a side, such as a text file, has no statistics.
//!
//! This rule holds the side with fewer rows.

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::physical_optimizer::join_selection::JoinSelection;
use datafusion::physical_plan::joins::{CrossJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::{StatisticsArgs, StatisticsContext};

use crate::dialect::types::holds;
use crate::dialect::upstream::physical_rules::{PhysicalRule, Plan, each_step, position};
use crate::values::is_fitted;

/// It comes straight after DataFusion's own choice of sides.
pub fn configure(rules: &mut Vec<PhysicalRule>) {
    rules.insert(position(rules, JoinSelection::new()) + 1, each_step("hold_fewer_rows", swap_sides));
}

fn swap_sides(step: &Plan, config: &ConfigOptions) -> Result<Option<Plan>> {
    if !config.optimizer.join_reordering {
        return Ok(None);
    }
    if let Some(join) = step.downcast_ref::<CrossJoinExec>()
        && estimated_rows(join.right())? < estimated_rows(join.left())?
    {
        return join.swap_inputs().map(Some);
    }
    // A condition such as `logreg_predict(model, features) > 0.5` makes a cross join into this one.
    if let Some(join) = step.downcast_ref::<NestedLoopJoinExec>()
        && join.join_type().supports_swap()
        && estimated_rows(join.right())? < estimated_rows(join.left())?
    {
        return join.swap_inputs().map(Some);
    }
    Ok(None)
}

fn estimated_rows(side: &Plan) -> Result<usize> {
    /// Without statistics, a table of models is taken to be tiny, and any other table large.
    const TABLE_OF_MODELS: usize = 2;
    const UNKNOWN: usize = 1_000_000;
    let statistics = StatisticsContext::new().compute(side.as_ref(), &StatisticsArgs::new())?;
    if let Some(&rows) = statistics.num_rows.get_value() {
        return Ok(rows);
    }
    Ok(if has_model(side) && !has_joined_model(side) { TABLE_OF_MODELS } else { UNKNOWN })
}

/// Whether the model in `plan` came from a join, and so sits beside each row of some other table.
fn has_joined_model(plan: &Plan) -> bool {
    has_model(plan) && (plan.children().len() > 1 || plan.children().into_iter().any(has_joined_model))
}

fn has_model(plan: &Plan) -> bool {
    plan.schema().fields().iter().any(|field| holds(field.data_type(), is_fitted))
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_holds_the_side_with_fewer_bytes() {
    let sql = "CREATE TABLE model AS SELECT repeat('x', 1000000) AS m; CREATE TABLE clicks AS VALUES (1), (2), (3); \
 EXPLAIN SELECT m, column1 FROM model, clicks";
    crate::dialect::upstream::stock::assert_fault(sql, "expr=[m@1 as m, column1@0 as column1]", file!())
        .await;
}
