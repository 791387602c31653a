//! Spark's and DuckDB's syntax, as the SQL that DataFusion plans.
//!
//! [`before_names`] makes the rewrites that need only the syntax tree. The other modules need a table's columns
//! or values, and `names` calls them as it walks the query.

pub mod aliases;
mod clauses;
mod generator_joins;
pub mod generators;
pub mod integer_quotient;
pub mod lateral;
mod operators;
pub mod pivot;
pub mod sample;
pub mod stars;
mod summarize;
pub mod table_arguments;
mod type_names;
pub mod unpivot;

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self, Expr, Query, Select, TableFactor, VisitorMut};

use super::syntax::{Flow, flow, visit_statement, with_query_names};
use super::upstream::parser::{dropped_clauses, frame_intervals, named_windows};

/// Call it once macros are expanded.
pub fn before_names(statement: &mut Statement, state: &SessionState) -> Result<()> {
    if let Statement::CreateExternalTable(create) = statement {
        create.columns.iter_mut().try_for_each(|column| type_names::translate(&mut column.data_type))?;
    }
    visit_statement(statement, &mut Rewriter { state, with_queries: Vec::new() })
}

struct Rewriter<'a> {
    state: &'a SessionState,
    /// The names of those met so far.
    with_queries: Vec<String>,
}

impl Rewriter<'_> {
    fn table(&self, factor: &mut TableFactor) -> Result<()> {
        summarize::rewrite(factor)?;
        generator_joins::recognise(factor, self.state)?;
        clauses::table(factor, self.state)?;
        dropped_clauses::check_table(factor)?;
        table_arguments::rewrite(factor, &self.with_queries, self.state)
    }
}

impl VisitorMut for Rewriter<'_> {
    type Break = DataFusionError;

    fn pre_visit_statement(&mut self, statement: &mut ast::Statement) -> Flow {
        let ast::Statement::CreateTable(create) = statement else { return Flow::Continue(()) };
        flow(create.columns.iter_mut().try_for_each(|column| type_names::translate(&mut column.data_type)))
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> Flow {
        self.with_queries.extend(with_query_names(query));
        flow(dropped_clauses::check_query(query))?;
        flow(clauses::query(query))?;
        flow(named_windows::inline_in_order_by(query))
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> Flow {
        flow(dropped_clauses::select(select))?;
        flow(named_windows::inline(select))
    }

    fn post_visit_select(&mut self, select: &mut Select) -> Flow {
        flow(clauses::select(select))?;
        generator_joins::join_to_left_tables(&mut select.from);
        Flow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        flow(self.table(factor))
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        frame_intervals::quote_amounts(expr);
        flow(operators::rewrite(expr))?;
        flow(match expr {
            Expr::Cast { data_type, .. } | Expr::TypedString(ast::TypedString { data_type, .. }) => {
                type_names::translate(data_type)
            }
            _ => Ok(()),
        })
    }
}
