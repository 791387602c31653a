//! Catches the label among the features, which gives a perfect score and a useless model.

use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{Expr, Operator};

use crate::functions::support::column_list::same_name;
use crate::values::Layout;

/// The column that a label only restates: `click`, `click::INT` or `y = 'yes'`, but not `x > 3`.
pub fn label_column(label: &Expr) -> Result<Option<String>> {
    let computes = |expr: &Expr| {
        Ok(match expr {
            Expr::BinaryExpr(binary) => !matches!(binary.op, Operator::Eq | Operator::NotEq | Operator::Or),
            Expr::ScalarFunction(call) => {
                !["coalesce", "nvl", "lower", "upper", "btrim"].contains(&call.name())
            }
            Expr::Between(_) => true,
            _ => false,
        })
    };
    let mut columns = label.column_refs().into_iter();
    Ok(match (columns.next(), columns.next()) {
        (Some(column), None) if !label.exists(computes)? => Some(column.name.clone()),
        _ => None,
    })
}

pub fn refuse_label_column(label: &str, layout: &Layout) -> Result<()> {
    match layout.columns().into_iter().find(|column| same_name(column, label)) {
        Some(column) => exec_err!(
            "the label column {column} is among the features; leave it out, as with {{exclude: ['{column}']}}"
        ),
        None => Ok(()),
    }
}
