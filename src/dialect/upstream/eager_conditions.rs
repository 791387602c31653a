//! DataFusion computes both sides of `AND` and `OR` for every row, and turns a `CASE` of booleans into those. So
//! `views > 0 AND clicks / views > 1` divides by zero, and a cast fails on text that a view's `WHERE` has dropped.
//!
//! So a condition that can fail is computed only for the rows that the others leave open. It is put in
//! `CASE true WHEN ...`, which the simplifier leaves alone.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::utils::split_binary_owned;
use datafusion::logical_expr::{
    BinaryExpr, Case, Expr, ExprSchemable, LogicalPlan, Operator, binary_expr, lit,
};

use super::rules::{Rule, each_step};
use crate::dialect::plans::rewrite_exprs;

pub fn configure(rules: &mut Vec<Rule>) {
    // Last, so that each condition has been moved as far down as it can go alone.
    rules.push(each_step("guard_conditions", guard_conditions));
}

/// An analyser rule, to run once types are known.
pub fn keep_cases(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    rewrite_exprs(
        node,
        |expr| matches!(expr, Expr::Case(Case { expr: None, .. })),
        |mut expr, schema| {
            let is_call = |part: &Expr| Ok(matches!(part, Expr::ScalarFunction(_)) || fails(part, schema));
            let is_kept =
                expr.get_type(schema).is_ok_and(|of| of == DataType::Boolean) && expr.exists(is_call)?;
            if let (Expr::Case(case), true) = (&mut expr, is_kept) {
                case.expr = Some(Box::new(lit(true)));
            }
            Ok(Transformed::new_transformed(expr, is_kept))
        },
    )
}

fn guard_conditions(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if matches!(node, LogicalPlan::TableScan(_)) {
        return Ok(Transformed::no(node));
    }
    let is_logic = |expr: &Expr| matches!(expr, Expr::BinaryExpr(logic) if logic.op.is_logic_operator());
    rewrite_exprs(node, is_logic, |expr, schema| {
        let Expr::BinaryExpr(BinaryExpr { op, .. }) = expr else { return Ok(Transformed::no(expr)) };
        if !can_fail(&expr, schema)? || expr.is_volatile() {
            return Ok(Transformed::no(expr));
        }
        let (risky, safe): (Vec<_>, Vec<_>) = split_binary_owned(expr.clone(), op)
            .into_iter()
            .partition(|part| can_fail(part, schema).unwrap_or(false));
        let combined = |parts: Vec<Expr>| parts.into_iter().reduce(|all, part| binary_expr(all, op, part));
        // The guard has no CASE, so that a long chain does not copy its earlier guards.
        let guards = safe.iter().filter(|part| !matches!(part, Expr::Case(_))).cloned().collect();
        let (Some(risky), Some(guard), Some(safe)) = (combined(risky), combined(guards), combined(safe))
        else {
            return Ok(Transformed::no(expr));
        };
        let is_open = if op == Operator::And { guard.is_not_false() } else { guard.is_not_true() };
        let guarded = Case::new(Some(Box::new(lit(true))), vec![(Box::new(is_open), Box::new(risky))], None);
        Ok(Transformed::yes(binary_expr(safe, op, Expr::Case(guarded))))
    })
}

/// Whether a part that is computed for every row can fail.
fn can_fail(expr: &Expr, schema: &DFSchema) -> Result<bool> {
    let ended = expr.apply(|part| {
        Ok(match part {
            Expr::Case(_) => TreeNodeRecursion::Jump,
            _ if fails(part, schema) => TreeNodeRecursion::Stop,
            _ => TreeNodeRecursion::Continue,
        })
    })?;
    Ok(ended == TreeNodeRecursion::Stop)
}

/// Whether `expr` itself fails for values that people usually filter out: a zero, or text that does not parse.
fn fails(expr: &Expr, schema: &DFSchema) -> bool {
    let has_type = |value: &Expr, wanted: fn(&DataType) -> bool| {
        value.any_column_refs() && value.get_type(schema).is_ok_and(|of| wanted(&of))
    };
    match expr {
        Expr::BinaryExpr(BinaryExpr { op: Operator::Divide | Operator::Modulo, right, .. }) => {
            has_type(right, |of| !of.is_floating())
        }
        Expr::Cast(cast) => !cast.field.data_type().is_string() && has_type(&cast.expr, DataType::is_string),
        Expr::ScalarFunction(call) => {
            call.name() == "sqrt" || call.name() == "to_date" || call.name().starts_with("to_timestamp")
        }
        _ => false,
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_divides_in_every_row() {
    let sql = "SELECT CASE WHEN b <> 0 THEN a / b > 1 END FROM (VALUES (4, 2), (4, 0)) t(a, b)";
    super::stock::assert_fault(sql, "Divide by zero", file!()).await;
}
