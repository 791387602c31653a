//! Applies the workarounds that rewrite a syntax tree or a logical plan.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{LogicalPlan, WriteOp};
use datafusion::optimizer::{Analyzer, Optimizer};
use datafusion::sql::parser::Statement;

use super::overflow::CheckOverflow;
use super::rules::EachStep;
use super::subqueries::SubqueriesToJoins;
use super::{
    date_range_frames, distinct_sums, eager_conditions, false_dependencies, negative_zero, null_safe_joins,
    nullability, offset_order, pushed_filters, repeated_random, set_operations_all, sliding_frames,
    union_names, using_keys, window_keys, wrong_simplifications,
};
use crate::dialect::syntax::visit_statement;

/// Adds the workarounds that are rules of the analyser or the optimiser. Call it after `with_default_features`.
pub fn configure(mut state: SessionStateBuilder) -> SessionStateBuilder {
    nullability::configure(state.config().get_or_insert_default().options_mut());
    let analyzer = &mut state.analyzer().get_or_insert_with(Analyzer::new).rules;
    analyzer.insert(0, Arc::new(SubqueriesToJoins));
    analyzer.insert(1, Arc::new(EachStep { name: "union_names", rewrite: union_names::rename_branches }));
    analyzer.push(Arc::new(CheckOverflow));
    analyzer
        .push(Arc::new(EachStep { name: "sliding_frames", rewrite: sliding_frames::allow_any_aggregate }));
    analyzer.push(Arc::new(EachStep { name: "negative_zero", rewrite: negative_zero::add_zero }));
    analyzer.push(Arc::new(EachStep { name: "keep_cases", rewrite: eager_conditions::keep_cases }));
    analyzer.push(Arc::new(EachStep { name: "window_keys", rewrite: window_keys::compute_first }));
    let optimizer = &mut state.optimizer().get_or_insert_with(Optimizer::new).rules;
    null_safe_joins::configure(optimizer);
    union_names::configure(optimizer);
    window_keys::configure(optimizer);
    pushed_filters::configure(optimizer);
    false_dependencies::configure(optimizer);
    wrong_simplifications::configure(optimizer);
    eager_conditions::configure(optimizer);
    distinct_sums::configure(optimizer);
    offset_order::configure(optimizer);
    state
}

/// Call it once macros are expanded and names are resolved. The planner must have [`using_keys::MergeKeys`].
pub fn before_planning(statement: &mut Statement) -> Result<()> {
    visit_statement(statement, &mut false_dependencies::WriteFrames)?;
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
            .transform_data(date_range_frames::count_days)?
            .transform_data(|node| {
                if keeps_shape { Ok(Transformed::no(node)) } else { repeated_random::compute_once(node) }
            })
    });
    rewritten.data()
}

/// The scalar function of that name, if it is one that these workarounds put in a plan.
#[cfg(feature = "cluster")]
pub fn scalar_function(name: &str) -> Option<datafusion::logical_expr::ScalarUDF> {
    use super::overflow::arithmetic::Operation;
    match name {
        wrong_simplifications::OPAQUE => Some(wrong_simplifications::opaque()),
        _ => Operation::named(name)
            .map(Operation::function)
            .or_else(|| super::subqueries::functions::named(name)),
    }
}
