//! DataFusion runs a `WITH` query again for each of its uses, so one with `random()` gives each use other values.
//! A random split then puts rows on both sides.
//!
//! So such a query is marked when it is planned. The engine stores the rows of each marked query before it runs
//! the statement.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, TableReference};
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, SubqueryAlias, Volatility};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{Expr, Query, SetExpr, VisitorMut};

use crate::dialect::plans::{any_node, is_random};
use crate::dialect::syntax::{Flow, alias, derived, flow, last_part, select_from, visit_statement};

/// Starts the alias that marks a query to store.
const MARK: &str = "(computed once ";
/// Numbers the labels, so that no two queries have the same one, even in different views.
static LABELLED_QUERIES: AtomicUsize = AtomicUsize::new(0);

/// The aliases given to the `WITH` queries of one statement, by which their uses are found in its plan.
#[derive(Default)]
pub struct Labels(Vec<String>);

impl Labels {
    /// Labels each `WITH` query, unless nothing in `statement` or in the plans of its `tables` is random.
    pub fn add<'a>(
        statement: &mut Statement,
        state: &SessionState,
        mut tables: impl Iterator<Item = &'a LogicalPlan>,
    ) -> Result<Self> {
        let (mut search, mut labels) = (FindRandom { state, is_found: false }, Self::default());
        visit_statement(statement, &mut search)?;
        if search.is_found || tables.any(|table| is_random(table).unwrap_or(false)) {
            visit_statement(statement, &mut labels)?;
        }
        Ok(labels)
    }

    /// Marks the labelled queries that are random and have several uses.
    pub fn mark(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if self.0.is_empty() {
            return Ok(plan);
        }
        let mut uses: foldhash::HashMap<_, _> = self.0.iter().map(|label| (label.as_str(), 0)).collect();
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::SubqueryAlias(named) = node
                && let Some(count) = uses.get_mut(named.alias.table())
            {
                *count += 1;
                if *count > 1 {
                    // What is inside was counted at the first use.
                    return Ok(TreeNodeRecursion::Jump);
                }
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let marked = plan.transform_up_with_subqueries(|mut node| {
            if let LogicalPlan::SubqueryAlias(named) = &mut node
                && uses.get(named.alias.table()).is_some_and(|count| *count > 1)
                && is_random(&named.input)?
                && runs_alone(&named.input)?
            {
                let mark = TableReference::bare(format!("{MARK}{})", named.alias.table()));
                named.input = Arc::new(LogicalPlan::SubqueryAlias(SubqueryAlias::try_new(
                    Arc::clone(&named.input),
                    mark,
                )?));
                return Ok(Transformed::yes(node));
            }
            Ok(Transformed::no(node))
        });
        marked.data()
    }
}

impl VisitorMut for Labels {
    type Break = DataFusionError;

    fn post_visit_query(&mut self, query: &mut Query) -> Flow {
        let Some(with) = &mut query.with else { return Flow::Continue(()) };
        for named in &mut with.cte_tables {
            // A recursion must stay a plain UNION.
            if !(with.recursive && matches!(*named.query.body, SetExpr::SetOperation { .. })) {
                let label = format!("(with {})", LABELLED_QUERIES.fetch_add(1, Ordering::Relaxed));
                let labelled = select_from("*", derived(named.query.clone(), Some(alias(&label))));
                flow(labelled.map(|labelled| named.query = labelled))?;
                self.0.push(label);
            }
        }
        Flow::Continue(())
    }
}

struct FindRandom<'a> {
    state: &'a SessionState,
    is_found: bool,
}

impl VisitorMut for FindRandom<'_> {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let Expr::Function(call) = expr
            && let Some(name) = last_part(&call.name)
            && let Some(function) = self.state.scalar_functions().get(&name.value.to_lowercase())
        {
            self.is_found |= function.signature().volatility == Volatility::Volatile;
        }
        Flow::Continue(())
    }
}

fn is_mark(named: &SubqueryAlias) -> bool {
    named.alias.table().starts_with(MARK)
}

/// Whether `query` needs nothing from the query around it: no outer column, and no rows of a recursion.
fn runs_alone(query: &LogicalPlan) -> Result<bool> {
    let reads_recursion = any_node(query, |node| {
        Ok(matches!(node, LogicalPlan::TableScan(scan)
            if source_as_provider(&scan.source).is_ok_and(|table| table.is::<CteWorkTable>())))
    })?;
    let has_recursion = any_node(query, |node| Ok(matches!(node, LogicalPlan::RecursiveQuery(_))))?;
    Ok(query.all_out_ref_exprs().is_empty() && (has_recursion || !reads_recursion))
}

/// A marked query with no other inside it.
pub fn innermost(plan: &LogicalPlan) -> Result<Option<SubqueryAlias>> {
    let mut found = None;
    plan.apply_with_subqueries(|node| {
        // Outer nodes are met first, so the last one met is innermost.
        if let LogicalPlan::SubqueryAlias(named) = node
            && is_mark(named)
        {
            found = Some(named.clone());
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(found)
}

/// Replaces each use of the marked `query` with `rows`.
pub fn replace(plan: LogicalPlan, query: &SubqueryAlias, rows: &LogicalPlan) -> Result<LogicalPlan> {
    let replaced = plan.transform_down_with_subqueries(|node| match &node {
        LogicalPlan::SubqueryAlias(named) if named.alias == query.alias => Ok(Transformed::yes(rows.clone())),
        _ => Ok(Transformed::no(node)),
    });
    replaced.data()
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_runs_each_use() {
    let sql = "WITH s AS (SELECT random() AS r) SELECT a.r = b.r FROM s a, s b";
    super::stock::assert_fault(sql, "[false]", file!()).await;
}
