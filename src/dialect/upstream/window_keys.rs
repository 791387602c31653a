//! DataFusion fails with an internal error on some windows that are partitioned by an expression, such as
//! `PARTITION BY f(x), x`, and on two window functions that turn out to be the same.
//!
//! So such an expression is first computed as a column, and a repeated function is computed once.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, Window};

use super::rules::{Rule, each_step, position};
use crate::dialect::plans::{columns_of, map_named_exprs};

pub fn configure(rules: &mut Vec<Rule>) {
    rules.insert(
        position(rules, "common_sub_expression_eliminate"),
        each_step("repeated_windows", compute_once),
    );
}

/// An analyser rule, to run once types are known.
pub fn compute_first(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    with_key_columns(node, |key| !matches!(key, Expr::Column(_)), |key, _| Ok(key))
}

/// Replaces each partition key of a window that is `wanted` by a new column. `value` gets the key and its position.
pub fn with_key_columns(
    node: LogicalPlan,
    wanted: impl Fn(&Expr) -> bool,
    value: impl Fn(Expr, usize) -> Result<Expr>,
) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Window(window) = &node else { return Ok(Transformed::no(node)) };
    let is_free = |name: &String| !node.schema().has_column_with_unqualified_name(name);
    let name = |at: usize| {
        (0..).map(|number| format!("(partition {number})")).filter(is_free).nth(at).unwrap_or_default()
    };
    let mut keys = Vec::new();
    let rewritten = map_named_exprs(node.clone(), |expr| {
        expr.transform_up(|mut part| {
            let Expr::WindowFunction(call) = &mut part else { return Ok(Transformed::no(part)) };
            for key in call.params.partition_by.iter_mut().filter(|key| wanted(key)) {
                let at = keys.iter().position(|known| known == key).unwrap_or(keys.len());
                keys.extend((at == keys.len()).then(|| key.clone()));
                *key = Expr::Column(Column::new_unqualified(name(at)));
            }
            Ok(Transformed::yes(part))
        })
    })?;
    if keys.is_empty() {
        return Ok(Transformed::no(node));
    }
    let keys = keys.into_iter().enumerate().map(|(at, key)| Ok(value(key, at)?.alias(name(at))));
    let keys = keys.collect::<Result<Vec<_>>>()?;
    let input = Projection::try_new(
        columns_of(&window.input).into_iter().chain(keys).collect(),
        Arc::clone(&window.input),
    )?;
    over(LogicalPlan::Projection(input).into(), rewritten.data.expressions(), columns_of(&node))
}

fn compute_once(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Window(window) = &node else { return Ok(Transformed::no(node)) };
    let bare: Vec<_> = window.window_expr.iter().map(|call| call.clone().unalias_nested().data).collect();
    let (names, first_call) = (node.schema().columns(), window.input.schema().fields().len());
    let (mut calls, mut columns) = (Vec::new(), columns_of(&node));
    for (at, call) in bare.iter().enumerate() {
        match bare[..at].iter().position(|earlier| earlier == call && !call.is_volatile()) {
            Some(same) => {
                columns[first_call + at] =
                    columns[first_call + same].clone().alias(&names[first_call + at].name)
            }
            None => calls.push(window.window_expr[at].clone()),
        }
    }
    if calls.len() == bare.len() {
        Ok(Transformed::no(node))
    } else {
        over(Arc::clone(&window.input), calls, columns)
    }
}

fn over(input: Arc<LogicalPlan>, calls: Vec<Expr>, columns: Vec<Expr>) -> Result<Transformed<LogicalPlan>> {
    let window = LogicalPlan::Window(Window::try_new(calls, input)?);
    Ok(Transformed::yes(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(window))?)))
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_fails_on_one_window_twice() {
    let sql = "SELECT count(*) OVER () AS a, count(2 - 1) OVER () AS b FROM range(2)";
    super::stock::assert_fault(sql, "does not support logical expression", file!()).await;
}
