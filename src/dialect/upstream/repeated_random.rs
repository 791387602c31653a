//! DataFusion copies an expression without checking for `random()`, and each copy then gets another value. It does
//! so when it expands `BETWEEN`, `IN` or `coalesce`, and when it pushes a filter below `GROUP BY`.
//!
//! So those values are computed in a projection below, which the optimizer does not inline.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

use crate::dialect::plans::{columns_of, has_expr, is_random_call};

pub fn compute_once(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    use LogicalPlan::*;
    if !matches!(node, Projection(_) | Filter(_) | Aggregate(_) | Window(_) | Sort(_))
        || !has_expr(&node, is_random_call)?
    {
        return Ok(Transformed::no(node));
    }
    let mut computed = Vec::new();
    let mut rewritten = node.clone();
    if let Aggregate(aggregate) = &mut rewritten {
        for key in &mut aggregate.group_expr {
            *key = extract_key(std::mem::take(key), &mut computed)?;
        }
    }
    let names = NamePreserver::new(&rewritten);
    let mut exprs = Vec::new();
    for expr in rewritten.expressions() {
        let name = names.save(&expr);
        exprs.push(name.restore(extract_calls(expr, false, &mut computed)?));
    }
    if computed.is_empty() {
        return Ok(Transformed::no(node));
    }
    let input = node.inputs()[0];
    let input =
        LogicalPlanBuilder::from(input.clone()).project(columns_of(input).into_iter().chain(computed))?;
    let rewritten = node.with_new_exprs(exprs, vec![input.build()?])?;
    if rewritten.schema().fields().len() == node.schema().fields().len() {
        return Ok(Transformed::yes(rewritten));
    }
    LogicalPlanBuilder::from(rewritten).project(columns_of(&node))?.build().map(Transformed::yes)
}

/// A random key of a `GROUP BY` becomes a column of the same name.
fn extract_key(key: Expr, computed: &mut Vec<Expr>) -> Result<Expr> {
    if let Expr::GroupingSet(_) = key {
        return key.map_children(|key| extract_key(key, computed).map(Transformed::yes)).data();
    }
    if !key.exists(|part| Ok(is_random_call(part)))? {
        return Ok(key);
    }
    let (_, name) = key.qualified_name();
    let named = key.unalias().alias(&name);
    if !computed.contains(&named) {
        computed.push(named);
    }
    Ok(Expr::Column(Column::new_unqualified(name)))
}

/// Each random call in an expression that DataFusion may copy becomes a column.
fn extract_calls(expr: Expr, may_be_copied: bool, computed: &mut Vec<Expr>) -> Result<Expr> {
    let copies_operands = match &expr {
        // Its body runs for each element, not for each row.
        Expr::Lambda(_) => return Ok(expr),
        _ if may_be_copied && is_random_call(&expr) => {
            let name = format!("(random {})", computed.len() + 1);
            computed.push(expr.alias(&name));
            return Ok(Expr::Column(Column::new_unqualified(name)));
        }
        Expr::Between(_) | Expr::InList(_) => true,
        Expr::ScalarFunction(call) => matches!(call.name(), "coalesce" | "nvl"),
        _ => false,
    };
    expr.map_children(|child| {
        extract_calls(child, may_be_copied || copies_operands, computed).map(Transformed::yes)
    })
    .data()
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_draws_twice_for_between() {
    let sql = "SELECT count(*) > 0 FROM range(1000) WHERE random() BETWEEN 0.6 AND 0.4";
    super::stock::assert_fault(sql, "[true]", file!()).await;
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_draws_again_below_group_by() {
    let sql = "SELECT max(r) > 0.5 FROM (SELECT random() AS r FROM range(1000) GROUP BY r) WHERE r < 0.5";
    super::stock::assert_fault(sql, "[true]", file!()).await;
}
