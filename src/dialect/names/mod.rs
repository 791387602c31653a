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

pub use fields::AnyCaseFields;
use queries::Resolver;
use sources::Sources;

pub async fn plan(mut state: SessionState, mut statement: Statement) -> Result<LogicalPlan> {
    let options = &mut state.config_mut().options_mut().sql_parser;
    options.enable_ident_normalization = false;
    options.collect_spans = true;
    let sources = Sources::open(&state, &mut statement).await?;
    Resolver::new(&state, &sources).statement(&mut statement)?;
    state.register_relation_planner(Arc::new(sources))?;
    // The engine compares subqueries before any analyser has run.
    crate::functions::distinct_scans(state.statement_to_plan(statement).await?)
}
