//! Rewrites calls of functions, and settings that change what they mean.

mod arguments;
mod lambdas;
mod missing;
mod spark_forms;
mod surprises;

mod time_zone;

use datafusion::common::tree_node::TransformedResult;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{Expr, VisitorMut};
use datafusion::sql::sqlparser::tokenizer::TokenWithSpan;

use super::syntax::{Flow, flow, visit_statement};
use super::upstream::calls::{date_patterns, group_references, list_length};
pub use lambdas::FindLambdas;
pub use spark_forms::quote_units;
pub use surprises::warnings;

pub use time_zone::changes_time_zone;

pub fn before_parsing(tokens: &mut [TokenWithSpan]) {
    lambdas::unreserve_exists(tokens);
    time_zone::respell_literals(tokens);
}

/// Call it once macros are expanded and names are resolved.
pub fn before_planning(statement: &mut Statement, state: &SessionState) -> Result<()> {
    time_zone::check_setting(statement)?;
    visit_statement(statement, &mut Calls(state))
}

/// A view's plan goes through this again in each query that reads it, so each rewrite must leave its own result alone.
pub fn after_planning(plan: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| {
        list_length::count_elements(node)?.transform_data(group_references::enclose)
    });
    time_zone::show_in_session_zone(rewritten.data()?, state)
}

struct Calls<'a>(&'a SessionState);

impl Calls<'_> {
    fn rewrite(&self, expr: &mut Expr) -> Result<()> {
        time_zone::rewrite(expr, self.0);
        spark_forms::rewrite(expr, self.0);
        missing::check(expr, self.0)?;
        arguments::of_call(expr)
            .map_or(Ok(()), |(name, mut arguments)| date_patterns::translate(&name, &mut arguments))
    }
}

impl VisitorMut for Calls<'_> {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        flow(self.rewrite(expr))
    }
}
