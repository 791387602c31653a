//! sqlparser takes everything after `IS [NOT] DISTINCT FROM` for its operand, so it reads
//! `a IS DISTINCT FROM b AND c` as `a IS DISTINCT FROM (b AND c)`.
//!
//! Brackets are nodes of the syntax tree. So a right operand that is a looser `AND` or `OR` comes only from
//! this fault, and is rotated above its parent.

use std::ops::ControlFlow;

use datafusion::common::DataFusionError;
use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, Value, VisitorMut};

use crate::dialect::syntax::Flow;

pub struct RotateOperators;

impl VisitorMut for RotateOperators {
    type Break = DataFusionError;

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        let mut node = expr;
        loop {
            let own = precedence(node);
            let Some(operand) = right_operand(node).filter(|operand| precedence(operand) < own) else {
                break;
            };
            // `x op (left loose right)` becomes `(x op left) loose right`.
            let mut looser = take(operand);
            if let Expr::BinaryOp { left, .. } = &mut looser {
                *operand = take(left);
                **left = take(node);
            }
            *node = looser;
            let Expr::BinaryOp { left, .. } = node else { break };
            node = left;
        }
        ControlFlow::Continue(())
    }
}

/// Higher binds tighter. All other operators bind tighter than these two.
fn precedence(expr: &Expr) -> u8 {
    match expr {
        Expr::BinaryOp { op: BinaryOperator::Or, .. } => 0,
        Expr::BinaryOp { op: BinaryOperator::And, .. } => 1,
        _ => 2,
    }
}

fn right_operand(expr: &mut Expr) -> Option<&mut Expr> {
    match expr {
        Expr::IsDistinctFrom(_, right)
        | Expr::IsNotDistinctFrom(_, right)
        | Expr::BinaryOp { right, .. }
        | Expr::UnaryOp { expr: right, .. } => Some(right),
        _ => None,
    }
}

fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::value(Value::Null))
}

#[cfg(test)]
#[tokio::test]
async fn sqlparser_still_binds_and_tighter() {
    let sql = "SELECT true IS DISTINCT FROM true AND false";
    crate::dialect::upstream::stock::assert_fault(sql, "[true]", file!()).await;
}
