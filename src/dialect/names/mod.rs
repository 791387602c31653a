//! Names in any letter case.
//!
//! DataFusion's planner matches names exactly. So each name in a statement is first respelled as the table,
//! column or alias that it stands for. A name that stands for nothing is left for the planner to refuse.

mod expressions;
mod fields;
mod queries;
mod scope;
mod sources;
mod statements;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::Statement;

use super::upstream::parser::wide_select::{WIDE_TABLE_COLUMNS, narrow};
use super::upstream::random_with_query::Labels;
use super::upstream::rewrites;
use super::upstream::using_keys::MergeKeys;
use super::{asof, calls};
pub use fields::AnyCaseFields;
use queries::Resolver;
use sources::Sources;

pub async fn plan(mut state: SessionState, mut statement: Statement) -> Result<LogicalPlan> {
    let options = &mut state.config_mut().options_mut().sql_parser;
    options.enable_ident_normalization = false;
    options.collect_spans = true;
    let sources = Sources::open(&state, &mut statement).await?;
    Resolver::new(&state, &sources).statement(&mut statement)?;
    asof::mark_joins(&mut statement)?;
    calls::before_planning(&mut statement, &state)?;
    rewrites::before_planning(&mut statement)?;
    let with_queries = Labels::add(&mut statement, &state, sources.plans())?;
    let is_wide = sources.plans().any(|plan| plan.schema().fields().len() > WIDE_TABLE_COLUMNS);
    let narrowed = is_wide.then(|| narrow(&mut statement)).flatten();
    state.register_relation_planner(Arc::new(sources))?;
    state.register_relation_planner(Arc::new(MergeKeys))?;
    state.register_relation_planner(Arc::new(asof::MarkRight))?;
    let plan = asof::rewrite(state.statement_to_plan(statement).await?)?;
    let plan =
        rewrites::after_planning(narrowed.into_iter().fold(plan, |plan, narrowed| narrowed.restore(plan)))?;
    let plan = calls::after_planning(plan, &state)?;
    // The engine compares subqueries before any analyser has run.
    crate::functions::distinct_scans(with_queries.mark(plan)?)
}
