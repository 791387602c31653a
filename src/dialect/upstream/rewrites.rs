//! Applies the workarounds that rewrite a syntax tree or a logical plan.

use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::{LogicalPlan, WriteOp};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, VisitorMut,
};

use super::{
    date_patterns, date_range_frames, in_subquery_nulls, list_length, negative_substring, repeated_random,
    set_operations_all, using_keys,
};
use crate::dialect::syntax::{Flow, flow, last_part, visit_statement};

/// Call it once macros are expanded and names are resolved. The planner must have [`using_keys::MergeKeys`].
pub fn before_planning(statement: &mut Statement) -> Result<()> {
    visit_statement(statement, &mut Calls)?;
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
            .transform_data(list_length::count_elements)?
            .transform_data(|node| {
                if keeps_shape { Ok(Transformed::no(node)) } else { repeated_random::compute_once(node) }
            })
    });
    rewritten.data()
}

struct Calls;

impl VisitorMut for Calls {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        flow(match expr {
            Expr::Substring { substring_from: Some(start), .. } => negative_substring::check(start),
            Expr::Function(Function { name, args: FunctionArguments::List(list), .. }) => {
                let function = last_part(name).map(|name| name.value.to_lowercase()).unwrap_or_default();
                let arguments = list.args.iter_mut().filter_map(|argument| match argument {
                    FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => Some(value),
                    _ => None,
                });
                date_patterns::translate(&function, &mut arguments.collect::<Vec<_>>())
            }
            _ => Ok(()),
        })
    }
}
