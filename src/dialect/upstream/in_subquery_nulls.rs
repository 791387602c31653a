//! Under `OR`, `NOT` or another operator, DataFusion makes `x IN (SELECT ...)` false where it should be NULL: when
//! nothing matches, and `x` or one of the subquery's values is NULL. `NOT IN` then keeps rows that it should drop.
//!
//! So wherever false and NULL differ, the NULL cases are tested with `EXISTS`.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr::{Exists, InSubquery};
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, Filter, LogicalPlan, LogicalPlanBuilder, Operator, Subquery, lit, when,
};

use crate::dialect::plans::{columns_of, has_expr};

/// What surrounds a part of a filter's condition.
#[derive(Clone, Copy, PartialEq)]
enum Context {
    /// Only `AND`s. DataFusion makes a join that heeds NULL, unless the subquery is correlated.
    Conjunct,
    /// NULL has the same effect as false.
    NullIsFalse,
    Other,
}

pub fn heed_nulls(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let has_in = matches!(node, LogicalPlan::Filter(_))
        && has_expr(&node, |expr| matches!(expr, Expr::InSubquery(_)))?;
    match node {
        LogicalPlan::Filter(Filter { predicate, input, .. }) if has_in => {
            let predicate = rewrite(predicate, Context::Conjunct, input.schema())?;
            Ok(Transformed::yes(LogicalPlan::Filter(Filter::try_new(predicate, input)?)))
        }
        other => Ok(Transformed::no(other)),
    }
}

fn rewrite(expr: Expr, context: Context, schema: &DFSchema) -> Result<Expr> {
    let inner = match (expr, context) {
        (expr, Context::Conjunct) if is_uncorrelated_in(&expr) => return Ok(expr),
        (
            expr @ Expr::InSubquery(InSubquery { negated: false, .. }),
            Context::Conjunct | Context::NullIsFalse,
        ) => {
            return Ok(expr);
        }
        (Expr::InSubquery(test), _) => return with_nulls(test, schema),
        (Expr::Case(mut case), _) if case.expr.is_none() => {
            for (condition, value) in &mut case.when_then_expr {
                **condition = rewrite(std::mem::take(&mut **condition), Context::NullIsFalse, schema)?;
                **value = rewrite(std::mem::take(&mut **value), Context::Other, schema)?;
            }
            let otherwise = case.else_expr.map(|value| rewrite(*value, Context::Other, schema));
            case.else_expr = otherwise.transpose()?.map(Box::new);
            return Ok(Expr::Case(case));
        }
        (expr @ Expr::BinaryExpr(BinaryExpr { op: Operator::And, .. }), _) => (expr, context),
        (
            expr @ Expr::BinaryExpr(BinaryExpr { op: Operator::Or, .. }),
            Context::Conjunct | Context::NullIsFalse,
        ) => (expr, Context::NullIsFalse),
        (expr, _) => (expr, Context::Other),
    };
    let (expr, context) = inner;
    expr.map_children(|child| rewrite(child, context, schema).map(Transformed::yes)).data()
}

fn is_uncorrelated_in(expr: &Expr) -> bool {
    match expr {
        Expr::Not(operand) => is_uncorrelated_in(operand),
        Expr::InSubquery(test) => test.subquery.outer_ref_columns.is_empty(),
        _ => false,
    }
}

fn with_nulls(test: InSubquery, schema: &DFSchema) -> Result<Expr> {
    let InSubquery { expr: operand, subquery, negated } = &test;
    let [value] = &columns_of(&subquery.subquery)[..] else { return Ok(Expr::InSubquery(test)) };
    let exists = |rows: LogicalPlanBuilder| -> Result<Expr> {
        // One row settles it, but DataFusion cannot make a join of a correlated subquery with a limit.
        let rows = if subquery.outer_ref_columns.is_empty() { rows.limit(0, Some(1))? } else { rows };
        Ok(Expr::Exists(Exists::new(
            Subquery { subquery: Arc::new(rows.build()?), ..subquery.clone() },
            false,
        )))
    };
    let rows = || LogicalPlanBuilder::from(Arc::clone(&subquery.subquery));
    let mut null_cases = Vec::new();
    if value.nullable(subquery.subquery.schema())? {
        null_cases.push(exists(rows().filter(value.clone().is_null())?)?);
    }
    if operand.nullable(schema)? {
        null_cases.push(operand.clone().is_null().and(exists(rows())?));
    }
    let Some(is_unknown) = null_cases.into_iter().reduce(Expr::or) else { return Ok(Expr::InSubquery(test)) };
    let is_found = Expr::InSubquery(InSubquery { negated: false, ..test.clone() });
    when(is_found, lit(!negated)).when(is_unknown, lit(ScalarValue::Boolean(None))).otherwise(lit(*negated))
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_ignores_a_null_under_or() {
    let sql = "SELECT count(*) FROM (VALUES (2)) t(a) WHERE a NOT IN (SELECT b FROM (VALUES (1), (NULL)) u(b)) OR a = 3";
    super::stock::assert_fault(sql, "[1]", file!()).await;
}
