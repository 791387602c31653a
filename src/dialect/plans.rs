//! Helpers for rewriting logical plans.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, LogicalPlan, Volatility};

/// Whether one of the node's own expressions, or a part of one, is `wanted`.
pub fn has_expr(node: &LogicalPlan, wanted: impl Fn(&Expr) -> bool) -> Result<bool> {
    let search = |expr: &Expr| match expr.exists(|part| Ok(wanted(part)))? {
        true => Ok(TreeNodeRecursion::Stop),
        false => Ok(TreeNodeRecursion::Continue),
    };
    Ok(node.apply_expressions(search)? == TreeNodeRecursion::Stop)
}

/// Applies `rewrite` to the parts of the node's expressions that are `wanted`, and keeps the columns' names.
///
/// `rewrite` also gets the schema of the node's inputs.
pub fn rewrite_exprs(
    node: LogicalPlan,
    wanted: impl Fn(&Expr) -> bool,
    rewrite: impl Fn(Expr, &DFSchema) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    if !has_expr(&node, &wanted)? {
        return Ok(Transformed::no(node));
    }
    let schema = merge_schema(&node.inputs());
    map_named_exprs(node, |expr| {
        expr.transform_up(
            |part| if wanted(&part) { rewrite(part, &schema) } else { Ok(Transformed::no(part)) },
        )
    })
}

/// Applies `rewrite` to each of the node's expressions, and keeps the columns' names.
pub fn map_named_exprs(
    node: LogicalPlan,
    mut rewrite: impl FnMut(Expr) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    if matches!(node, LogicalPlan::Sort(_) | LogicalPlan::Values(_)) {
        return node.map_expressions(rewrite);
    }
    let names = NamePreserver::new(&node);
    let mut keep_name = |expr: Expr| {
        let name = names.save(&expr);
        Ok(rewrite(expr)?.update_data(|expr| name.restore(expr)))
    };
    node.map_expressions(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(&mut keep_name),
        _ => keep_name(expr),
    })
}

/// Whether some step of `plan`, or of a subquery in it, is `wanted`.
pub fn any_node(plan: &LogicalPlan, wanted: impl Fn(&LogicalPlan) -> Result<bool>) -> Result<bool> {
    let search = |node: &LogicalPlan| {
        Ok(if wanted(node)? { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    };
    Ok(plan.apply_with_subqueries(search)? == TreeNodeRecursion::Stop)
}

pub fn is_random(plan: &LogicalPlan) -> Result<bool> {
    any_node(plan, |node| has_expr(node, is_random_call))
}

/// Whether `expr` is a call such as `random()` or `uuid()`.
pub fn is_random_call(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call)
        if call.args.is_empty() && call.func.signature().volatility == Volatility::Volatile)
}

pub fn columns_of(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().columns().into_iter().map(Expr::Column).collect()
}
