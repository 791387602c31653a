//! Finds a ratio of whole numbers, such as `sum(click) / count(*)`. SQL drops its remainder, so a rate becomes 0.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{BinaryExpr, Cast, Expr, ExprSchemable, LogicalPlan, Operator};

use super::plans::has_expr;

/// A warning for each such division in `plan`.
///
/// A constant divisor, as in `seconds / 3600`, usually makes buckets, and a cast of it to a whole number says that the
/// result is meant to be one. Neither gets a warning.
pub fn warnings(plan: &LogicalPlan) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    plan.apply_with_subqueries(|node| {
        if !has_expr(node, is_ratio)? {
            return Ok(TreeNodeRecursion::Continue);
        }
        let schema = merge_schema(&node.inputs());
        node.apply_expressions(|expr| {
            let mut meant = None;
            expr.apply(|part| {
                if let Expr::Cast(Cast { expr: value, field }) = part
                    && field.data_type().is_integer()
                {
                    meant = Some(&**value);
                }
                if is_ratio(part) && meant != Some(part) && part.get_type(&schema).is_ok_and(|data_type| data_type.is_integer()) {
                    let text = text_of(&part.clone().unalias_nested().data);
                    warnings.push(format!(
                        "{} divides whole numbers, and drops the remainder; for a rate, cast one side to DOUBLE, \
                         and to keep it, cast the result to BIGINT",
                        text.replace("count(Int64(1))", "count(*)")
                    ));
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(warnings)
}

/// DataFusion prints no brackets.
fn text_of(expr: &Expr) -> String {
    let operand = |side: &Expr| match side {
        Expr::BinaryExpr(_) => format!("({})", text_of(side)),
        _ => text_of(side),
    };
    match expr {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            format!("{} {op} {}", operand(left), operand(right))
        }
        _ => expr.human_display().to_string(),
    }
}

fn is_ratio(expr: &Expr) -> bool {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Divide, right }) = expr else { return false };
    if let (
        Expr::Literal(ScalarValue::Int64(Some(left)), _),
        Expr::Literal(ScalarValue::Int64(Some(right)), _),
    ) = (&**left, &**right)
    {
        // A fraction such as 1 / 3.
        return (1..*right).contains(left);
    }
    let varies = |part: &Expr| {
        Ok(matches!(part, Expr::Column(_) | Expr::OuterReferenceColumn(..) | Expr::ScalarSubquery(_)))
    };
    right.exists(varies).unwrap_or(false)
}
