//! Takes a statement from its syntax tree to its logical plan.

use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::physical_plan::collect;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self, Query};
use futures::future::BoxFuture;

use super::queries::Resolver;
use super::requests::{Answer, Request, Requests};
use super::sources::Sources;
use crate::dialect::limits::check_plan;
use crate::dialect::plans::{has_expr, is_random_call};
use crate::dialect::rewrites::integer_quotient::IntegerQuotient;
use crate::dialect::rewrites::lateral::LateralPlanner;
use crate::dialect::upstream::parser::subquery_order;
use crate::dialect::upstream::parser::wide_select::{WIDE_TABLE_COLUMNS, narrow};
use crate::dialect::upstream::printed_subqueries::physical_plan;
use crate::dialect::upstream::random_with_query::Labels;
use crate::dialect::upstream::rewrites;
use crate::dialect::upstream::using_keys::MergeKeys;
use crate::dialect::{asof, calls, misplaced_calls};

pub trait Store: Sync {
    /// Runs `query`, and gives a plan with the same columns that reads its rows.
    fn rows_of<'a>(
        &'a self,
        state: &'a SessionState,
        query: LogicalPlan,
    ) -> BoxFuture<'a, Result<LogicalPlan>>;
}

pub async fn plan(mut state: SessionState, written: Statement, store: &dyn Store) -> Result<LogicalPlan> {
    let options = &mut state.config_mut().options_mut().sql_parser;
    options.enable_ident_normalization = false;
    options.collect_spans = true;
    subquery_order::configure(options);
    state.register_expr_planner(Arc::new(IntegerQuotient))?;

    let mut rewritten = written;
    let is_view =
        matches!(&rewritten, Statement::Statement(inner) if matches!(**inner, ast::Statement::CreateView(_)));
    let definition = is_view.then(|| rewritten.to_string());
    calls::quote_units(&mut rewritten)?;
    crate::dialect::rewrites::before_names(&mut rewritten, &state)?;
    let mut sources = Sources::open(&state, &mut rewritten).await?;
    let (mut requests, mut is_expanded) = (Requests::default(), false);
    let statement = loop {
        let mut statement = rewritten.clone();
        let walk = Resolver::new(&state, &sources, &mut requests).statement(&mut statement);
        let Some((request, may_fail)) = requests.take_pending() else { break walk.map(|()| statement)? };
        is_expanded = true;
        match Box::pin(answer(&state, &mut sources, store, request, &mut requests)).await {
            Err(_) if may_fail => requests.answer(Answer::Unknown),
            other => other?,
        }
    };
    drop(rewritten);
    let mut plan = plan_resolved(state, sources, statement).await?;
    if let (LogicalPlan::Ddl(DdlStatement::CreateView(view)), true) = (&mut plan, is_expanded) {
        view.definition = definition;
    }
    Ok(plan)
}

async fn answer(
    state: &SessionState,
    sources: &mut Sources,
    store: &dyn Store,
    request: Request,
    requests: &mut Requests,
) -> Result<()> {
    let plan = |query: Box<Query>| {
        let statement = Statement::Statement(Box::new(ast::Statement::Query(query)));
        Box::pin(plan_resolved(state.clone(), sources.clone(), statement))
    };
    let answer = match request {
        Request::Schema(query) => Answer::Schema(Arc::clone(plan(query).await?.schema())),
        Request::Table(query) => {
            let plan = plan(query).await?;
            Answer::Table(sources.add(if is_random(&plan)? {
                store.rows_of(state, plan).await?
            } else {
                plan
            }))
        }
        Request::Rows(query) => {
            Answer::Rows(collect(physical_plan(state, plan(query).await?).await?, state.task_ctx()).await?)
        }
        Request::Call { function, arguments, tables } => {
            Answer::Table(sources.call(state, function, arguments, tables).await?)
        }
        Request::Rename(table) => {
            requests.rename(table);
            return Ok(());
        }
    };
    requests.answer(answer);
    Ok(())
}

fn is_random(plan: &LogicalPlan) -> Result<bool> {
    let search = |node: &LogicalPlan| {
        Ok::<_, DataFusionError>(if has_expr(node, is_random_call)? {
            TreeNodeRecursion::Stop
        } else {
            TreeNodeRecursion::Continue
        })
    };
    Ok(plan.apply_with_subqueries(search)? == TreeNodeRecursion::Stop)
}

async fn plan_resolved(
    mut state: SessionState,
    sources: Sources,
    mut statement: Statement,
) -> Result<LogicalPlan> {
    asof::mark_joins(&mut statement)?;
    calls::before_planning(&mut statement, &state)?;
    misplaced_calls::check(&mut statement, &state)?;
    rewrites::before_planning(&mut statement)?;
    let with_queries = Labels::add(&mut statement, &state, sources.plans())?;
    let is_wide = sources.plans().any(|plan| plan.schema().fields().len() > WIDE_TABLE_COLUMNS);
    let narrowed = is_wide.then(|| narrow(&mut statement)).flatten();
    state.register_relation_planner(Arc::new(sources))?;
    state.register_relation_planner(Arc::new(LateralPlanner))?;
    state.register_relation_planner(Arc::new(MergeKeys))?;
    state.register_relation_planner(Arc::new(asof::MarkRight))?;
    let plan = asof::rewrite(state.statement_to_plan(statement).await?)?;
    let plan =
        rewrites::after_planning(narrowed.into_iter().fold(plan, |plan, narrowed| narrowed.restore(plan)))?;
    let plan = calls::after_planning(plan, &state)?;
    // The engine compares subqueries before any analyser has run.
    let plan = crate::functions::distinct_scans(with_queries.mark(plan)?)?;
    check_plan(&plan)?;
    Ok(plan)
}
