//! Applies the workarounds that rewrite a syntax tree or a logical plan.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{LogicalPlan, WriteOp};
use datafusion::sql::parser::Statement;

use super::{date_range_frames, in_subquery_nulls, repeated_random, set_operations_all, using_keys};
use crate::dialect::syntax::visit_statement;

/// Adds the workarounds that are rules of the analyser or the optimiser. Call it after `with_default_features`.
pub fn configure(state: SessionStateBuilder) -> SessionStateBuilder {
    state
}

/// Call it once macros are expanded and names are resolved. The planner must have [`using_keys::MergeKeys`].
pub fn before_planning(statement: &mut Statement) -> Result<()> {
    visit_statement(statement, &mut using_keys::MarkJoins::default())
}

/// A view's plan goes through this again in each query that reads it, so each rewrite must leave its own result alone.
pub fn after_planning(plan: LogicalPlan) -> Result<LogicalPlan> {
    // The engine takes the plan of an UPDATE or DELETE apart, and then calls this on the query that it builds.
    let keeps_shape =
        matches!(&plan, LogicalPlan::Dml(dml) if matches!(dml.op, WriteOp::Update | WriteOp::Delete));
    let rewritten = plan.transform_up_with_subqueries(|node| {
        using_keys::remove_placeholder(node)?
            .transform_data(set_operations_all::count_copies)?
            .transform_data(in_subquery_nulls::heed_nulls)?
            .transform_data(date_range_frames::count_days)?
            .transform_data(|node| {
                if keeps_shape { Ok(Transformed::no(node)) } else { repeated_random::compute_once(node) }
            })
    });
    rewritten.data()
}
