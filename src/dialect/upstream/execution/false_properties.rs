//! DataFusion notes which columns are constant, equal, unique or sorted, and drops the sort keys that follow from that. Some of
//! its notes are false:
//!
//! - It keeps them through an outer join and through grouping sets, although both add rows with NULL.
//! - It takes a hash join to be sorted by the probe side's order and then the build side's, even where probe rows tie.
//! - After `GROUP BY`, it takes whichever columns a projection puts first for the unique keys. Rows that are sorted by
//!   those then count as sorted by any further key.
//!
//! So such columns pass through a function that it cannot see through. The function also takes `random()`, since any
//! function of constants counts as a constant.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{JoinType, Result};
use datafusion::functions::math::random;
use datafusion::physical_expr::expressions::{Column, lit};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_optimizer::output_requirements::OutputRequirementExec;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateInputMode};
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlanProperties, replace_children_if_necessary};

use crate::dialect::upstream::physical_rules::{PhysicalRule, Plan, each_step, position};
use crate::dialect::upstream::wrong_simplifications::opaque;

pub fn configure(rules: &mut Vec<PhysicalRule>) {
    // By then the sides of each join are chosen, which changes the notes, and no sort has been dropped.
    let index = position(rules, EnsureRequirements::new());
    let hiding = [
        each_step("hide_grouping_sets", grouping_sets),
        each_step("hide_padded_columns", outer_join),
        each_step("hide_build_order", build_side),
        each_step("hide_order_of_groups", sorted_groups),
    ];
    rules.splice(index..index, hiding);
}

fn outer_join(step: &Plan, config: &ConfigOptions) -> Result<Option<Plan>> {
    let join_type = (step.downcast_ref::<HashJoinExec>().map(|join| *join.join_type()))
        .or(step.downcast_ref::<NestedLoopJoinExec>().map(|join| *join.join_type()))
        .or(step.downcast_ref::<SortMergeJoinExec>().map(SortMergeJoinExec::join_type));
    let left_count = || step.children()[0].schema().fields().len();
    let padded = match join_type {
        Some(JoinType::Left) => left_count()..usize::MAX,
        Some(JoinType::Right) => 0..left_count(),
        Some(JoinType::Full) => 0..usize::MAX,
        _ => return Ok(None),
    };
    let noted = step.equivalence_properties().eq_group().iter().flat_map(|class| class.iter());
    let noted: Vec<_> = noted.flat_map(collect_columns).map(|column| column.index()).collect();
    hide(step, |index| padded.contains(&index) && noted.contains(&index), config)
}

fn grouping_sets(step: &Plan, config: &ConfigOptions) -> Result<Option<Plan>> {
    match step.downcast_ref::<AggregateExec>() {
        Some(first)
            if first.group_expr().has_grouping_set()
                && first.mode().input_mode() == AggregateInputMode::Raw =>
        {
            hide(step, |index| index < first.group_expr().expr().len(), config)
        }
        _ => Ok(None),
    }
}

fn build_side(step: &Plan, config: &ConfigOptions) -> Result<Option<Plan>> {
    let Some(join) = step.downcast_ref::<HashJoinExec>() else { return Ok(None) };
    let gives_both_sides = matches!(join.join_type(), JoinType::Inner | JoinType::Right);
    if !(gives_both_sides && join.left().exists(will_sort)? && join.right().exists(will_sort)?) {
        return Ok(None);
    }
    let Some(hidden) = hide(join.left(), |_| true, config)? else { return Ok(None) };
    replace_children_if_necessary(Arc::clone(step), vec![hidden, Arc::clone(join.right())]).map(Some)
}

fn sorted_groups(step: &Plan, config: &ConfigOptions) -> Result<Option<Plan>> {
    let [input] = step.children()[..] else { return Ok(None) };
    let keys: Vec<_> = match (step.downcast_ref::<SortExec>(), step.required_input_ordering().pop().flatten())
    {
        (Some(sort), _) => sort.expr().iter().flat_map(|key| collect_columns(&key.expr)).collect(),
        // The query's own requirement is that of a sort below it.
        (None, Some(order)) if !step.is::<OutputRequirementExec>() => {
            order.first().iter().flat_map(|key| collect_columns(&key.expr)).collect()
        }
        _ => return Ok(None),
    };
    if keys.len() < 2
        || input.equivalence_properties().constraints().is_empty()
        || !input.exists(will_sort)?
    {
        return Ok(None);
    }
    let hidden = hide(input, |index| keys.iter().any(|key| key.index() == index), config)?;
    hidden.map(|hidden| replace_children_if_necessary(Arc::clone(step), vec![hidden])).transpose()
}

fn will_sort(step: &Plan) -> Result<bool> {
    Ok(step.output_ordering().is_some() || step.required_input_ordering().iter().any(Option::is_some))
}

/// The rows of `step`, with nothing known about the columns whose indices are `wanted`. `None` if there are none.
fn hide(step: &Plan, wanted: impl Fn(usize) -> bool, config: &ConfigOptions) -> Result<Option<Plan>> {
    let schema = step.schema();
    if !(0..schema.fields().len()).any(&wanted) {
        return Ok(None);
    }
    let config = Arc::new(config.clone());
    let call = |function, args| -> Result<Arc<dyn PhysicalExpr>> {
        Ok(Arc::new(ScalarFunctionExpr::try_new(function, args, &schema, Arc::clone(&config))?))
    };
    let mut columns = Vec::new();
    for (index, field) in schema.fields().iter().enumerate() {
        let mut value: Arc<dyn PhysicalExpr> = Arc::new(Column::new(field.name(), index));
        if wanted(index) {
            // With its index, the call differs from that of an equal column.
            value = call(opaque().into(), vec![value, lit(index as u64), call(random(), Vec::new())?])?;
        }
        columns.push((value, field.name().clone()));
    }
    Ok(Some(Arc::new(ProjectionExec::try_new(columns, Arc::clone(step))?)))
}

#[cfg(test)]
mod tests {
    use crate::dialect::upstream::stock::assert_fault;

    #[tokio::test]
    async fn datafusion_still_keeps_a_constant_through_an_outer_join() {
        let sql = "SELECT c FROM (SELECT value, 7 AS c FROM range(1)) a FULL JOIN range(2) b ON a.value = b.value \
                   ORDER BY c NULLS FIRST";
        assert_fault(sql, "[7][]", file!()).await;
    }

    #[tokio::test]
    async fn datafusion_still_keeps_a_constant_through_grouping_sets() {
        let sql =
            "SELECT value FROM range(3) WHERE value = 1 GROUP BY ROLLUP (value) ORDER BY value NULLS LAST";
        assert_fault(sql, "[][1]", file!()).await;
    }

    #[tokio::test]
    async fn datafusion_still_adds_the_order_of_the_build_side() {
        let sql = "SELECT a, b FROM (SELECT * FROM (VALUES (1, 0), (1, 0), (1, 0)) t(a, k) ORDER BY a LIMIT 9) l \
                   JOIN (SELECT * FROM (VALUES (1, 0), (2, 0)) t(b, k) ORDER BY b LIMIT 9) r ON l.k = r.k ORDER BY a, b";
        assert_fault(sql, "[1, 2][1, 1]", file!()).await;
    }

    #[tokio::test]
    async fn datafusion_still_takes_the_first_column_for_the_key() {
        let sql = "SELECT n, s FROM (SELECT count(*) AS n, sum(k) AS s FROM (VALUES (1), (2)) t(k) GROUP BY k \
                   ORDER BY n, k LIMIT 9) ORDER BY n, s DESC";
        assert_fault(sql, "[1, 1][1, 2]", file!()).await;
    }
}
