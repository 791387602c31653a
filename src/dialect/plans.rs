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
    let (schema, names) = (merge_schema(&node.inputs()), NamePreserver::new(&node));
    node.map_expressions(|expr| {
        let name = names.save(&expr);
        let rewritten = expr.transform_up(|part| {
            if wanted(&part) { rewrite(part, &schema) } else { Ok(Transformed::no(part)) }
        })?;
        Ok(rewritten.update_data(|expr| name.restore(expr)))
    })
}

/// Whether `expr` is a call such as `random()` or `uuid()`.
pub fn is_random_call(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call)
        if call.args.is_empty() && call.func.signature().volatility == Volatility::Volatile)
}

pub fn columns_of(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().columns().into_iter().map(Expr::Column).collect()
}
