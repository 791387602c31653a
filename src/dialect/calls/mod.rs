//! Rewrites calls of functions, and settings that change what they mean.

use datafusion::common::tree_node::TransformedResult;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, VisitorMut,
};

use super::syntax::{Flow, flow, last_part, visit_statement};
use super::upstream::calls::{date_patterns, list_length, negative_substring, session_time_zone};

/// Call it once macros are expanded and names are resolved.
pub fn before_planning(statement: &mut Statement, _: &SessionState) -> Result<()> {
    visit_statement(statement, &mut Calls)
}

/// A view's plan goes through this again in each query that reads it, so each rewrite must leave its own result alone.
pub fn after_planning(plan: LogicalPlan, _: &SessionState) -> Result<LogicalPlan> {
    session_time_zone::check(&plan)?;
    plan.transform_up_with_subqueries(list_length::count_elements).data()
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
