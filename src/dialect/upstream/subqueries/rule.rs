//! Finds the subqueries of each step and the lateral joins, from the top of the plan down.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinType, Result, plan_err};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Sort, Subquery};
use datafusion::optimizer::AnalyzerRule;

use super::decorrelate::{Decorrelation, bound};
use super::functions::nullable_subquery;
use super::keyed::{Names, filtered, projected, qualified};
use super::outer_columns::{has_join, is_lateral, needs_join, outer_columns, outer_columns_of, subquery_of};
use super::values::Outer;
use crate::dialect::plans::{any_node, columns_of, has_expr, map_named_exprs};

/// It runs before types are coerced, since a reference to an outer column keeps the type that it was planned with.
#[derive(Debug)]
pub struct SubqueriesToJoins;

impl AnalyzerRule for SubqueriesToJoins {
    fn name(&self) -> &str {
        "subqueries_to_joins"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        if !any_node(&plan, |node| Ok(matches!(node, LogicalPlan::Subquery(_))))? {
            return Ok(plan);
        }
        let names = Names::default();
        let joined = plan.transform_down_with_subqueries(|node| {
            let columns = columns_of(&node);
            let rewritten = match node {
                LogicalPlan::Join(join) if is_lateral(&join.right) => lateral(join, &names)?,
                _ if !has_expr(&node, needs_join)? => return Ok(Transformed::no(node)),
                LogicalPlan::Join(join) => join_condition(join, &names)?,
                LogicalPlan::Filter(filter) => condition(&filter.input, &filter.predicate, &names)?,
                LogicalPlan::Sort(sort) => expressions(with_sorted_columns(sort)?, &names)?,
                _ => expressions(node, &names)?,
            };
            projected(rewritten, columns).map(Transformed::yes)
        })?;
        joined.data.transform_up_with_subqueries(scalar_subqueries).data()
    }
}

fn with_values(expr: Expr, outer: &mut Outer) -> Result<Expr> {
    let replaced = expr.transform_up(|part| match needs_join(&part) {
        true => outer.value(part).map(Transformed::yes),
        false => Ok(Transformed::no(part)),
    });
    replaced.data()
}

/// A subquery in `ORDER BY` may read columns that the select list leaves out.
fn with_sorted_columns(mut sort: Sort) -> Result<LogicalPlan> {
    if let LogicalPlan::Projection(selected) = &*sort.input {
        let mut columns = outer_columns_of(&sort.expr.iter().map(|key| &key.expr).collect::<Vec<_>>());
        columns.retain(|column| {
            !selected.schema.has_column(column) && selected.input.schema().has_column(column)
        });
        let exprs = selected.expr.iter().cloned().chain(columns.into_iter().map(Expr::Column));
        sort.input = Arc::new(projected((*selected.input).clone(), exprs)?);
    }
    Ok(LogicalPlan::Sort(sort))
}

fn expressions(node: LogicalPlan, names: &Names) -> Result<LogicalPlan> {
    let [input] = node.inputs()[..] else {
        return plan_err!("VALUES cannot hold IN (SELECT ...) or EXISTS; write SELECT in its place");
    };
    let mut outer = Outer::new(input, names);
    let rewritten =
        map_named_exprs(node.clone(), |expr| with_values(expr, &mut outer).map(Transformed::yes))?;
    let rows = outer.rows;
    rewritten.data.map_children(|_| Ok(Transformed::yes(rows.clone())))?.data.recompute_schema()
}

fn condition(input: &LogicalPlan, predicate: &Expr, names: &Names) -> Result<LogicalPlan> {
    let (with_subqueries, plain): (Vec<_>, Vec<_>) =
        split_conjunction(predicate).into_iter().cloned().partition(has_join);
    let source = filtered(input.clone(), plain)?;
    let (mut outer, mut rest) = (Outer::new(&source, names), Vec::new());
    for part in with_subqueries {
        let (test, is_negated) = match &part {
            Expr::Not(operand) => (&**operand, true),
            _ => (&part, false),
        };
        if matches!(test, Expr::Exists(_) | Expr::InSubquery(_) | Expr::SetComparison(_)) {
            let test = test
                .clone()
                .map_children(|operand| with_values(operand, &mut outer).map(Transformed::yes))?;
            outer.keep(test.data, is_negated)?;
        } else {
            rest.push(with_values(part, &mut outer)?);
        }
    }
    filtered(outer.rows, rest)
}

fn join_condition(mut join: Join, names: &Names) -> Result<LogicalPlan> {
    let Some(predicate) = join.filter.take() else { return Ok(LogicalPlan::Join(join)) };
    if join.join_type == JoinType::Inner {
        return condition(&LogicalPlan::Join(join), &predicate, names);
    }
    let mut sides = [Outer::new(&join.left, names), Outer::new(&join.right, names)];
    let predicate = predicate.transform_up(|part| {
        let Some(subquery) = subquery_of(&part).filter(|_| needs_join(&part)) else { return Ok(Transformed::no(part)) };
        let mut columns = outer_columns(&subquery.subquery);
        columns.extend(part.column_refs().into_iter().cloned());
        match sides.iter_mut().find(|side| columns.iter().all(|column| side.rows.schema().has_column(column))) {
            Some(side) => side.value(part).map(Transformed::yes),
            None => plan_err!(
                "a subquery in the ON of an outer, semi or anti join may read only one of its sides; use an inner join"
            ),
        }
    })?;
    let [left, right] = sides.map(|side| Arc::new(side.rows));
    LogicalPlan::Join(Join { left, right, filter: Some(predicate.data), ..join }).recompute_schema()
}

fn lateral(join: Join, names: &Names) -> Result<LogicalPlan> {
    let decorrelation = Decorrelation::new(&join.left, &join.right, names)?;
    let keyed = decorrelation.keyed(&join.right)?;
    let conditions = bound(keyed.conditions, &decorrelation.columns)?.into_iter().chain(join.filter.clone());
    let both = join.left.schema().join(keyed.rows.schema())?;
    let filter = conjunction(conditions).map(|condition| qualified(condition, &both)).transpose()?;
    LogicalPlan::Join(Join { right: Arc::new(keyed.rows), filter, ..join }).recompute_schema()
}

/// What is left is uncorrelated, whatever the planner noted.
fn scalar_subqueries(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if !has_expr(&node, |expr| matches!(expr, Expr::ScalarSubquery(_)))? {
        return Ok(Transformed::no(node));
    }
    map_named_exprs(node, |expr| {
        expr.transform_up(|part| match part {
            Expr::ScalarSubquery(Subquery { subquery, spans, .. }) => {
                let subquery = nullable_subquery(subquery)?;
                Ok(Transformed::yes(Expr::ScalarSubquery(Subquery {
                    subquery,
                    outer_ref_columns: Vec::new(),
                    spans,
                })))
            }
            _ => Ok(Transformed::no(part)),
        })
    })
}
