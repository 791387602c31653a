//! Computes an `ASOF JOIN` with one sort.
//!
//! The rows of both tables are put in one table, and sorted by time within each key. Each left row then takes the
//! columns of the last right row before it, and the right rows are dropped. On one machine, `operators/window/as_of.rs`
//! computes that window with a sort of the right rows alone.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Column, JoinType, Result, ScalarValue};
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, ExprSchemable, Join, LogicalPlan, LogicalPlanBuilder, Operator, WindowFrame,
    ident, lit, when,
};

use super::condition::{Comparison, Condition};
use super::last_where::last_where;
use super::marks::unmarked;
use crate::dialect::plans::columns_of;

/// Replaces each marked join.
pub fn rewrite(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| match &node {
        LogicalPlan::Join(join) if let Some(right) = unmarked(&join.right) => {
            sort_and_fill(&Join { right: Arc::clone(right), ..join.clone() }).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(node)),
    });
    rewritten.data()
}

/// The columns of the table that holds the rows of both sides: the values in a left row, and in a right row.
#[derive(Default)]
struct Stacked {
    left: Vec<Expr>,
    right: Vec<Expr>,
}

impl Stacked {
    fn add(&mut self, left: Expr, right: Expr) -> Expr {
        self.left.push(left);
        self.right.push(right);
        Self::column(self.left.len() - 1)
    }

    fn name(index: usize) -> String {
        format!("asof_{index}")
    }

    fn column(index: usize) -> Expr {
        ident(Self::name(index))
    }

    /// A column that has `value` in the rows of one side, if there is one.
    fn find(side: &[Expr], value: &Expr) -> Option<Expr> {
        side.iter().position(|other| other == value).map(Self::column)
    }

    fn rows(side: Vec<Expr>, table: LogicalPlanBuilder) -> Result<LogicalPlanBuilder> {
        table.project(side.into_iter().enumerate().map(|(index, value)| value.alias(Self::name(index))))
    }
}

fn sort_and_fill(join: &Join) -> Result<LogicalPlan> {
    let Condition { keys, order, left_only, mut right_only } = Condition::of(join)?;
    let mut stacked = Stacked::default();
    let is_right = stacked.add(lit(false), lit(true));
    let mut compared = |Comparison { left, operator, right }: Comparison| {
        right_only.extend((operator != Operator::IsNotDistinctFrom).then(|| right.clone().is_not_null()));
        stacked.add(left, right)
    };
    let (operator, time) = (order.operator, compared(order));
    let keys: Vec<_> = keys.into_iter().map(compared).collect();
    // A left row with no time comes first, and so finds nothing. At equal times, `>=` and `<=` put the right row first.
    let order = vec![
        time.sort(matches!(operator, Operator::Gt | Operator::GtEq), true),
        is_right.clone().sort(matches!(operator, Operator::Gt | Operator::Lt), true),
    ];
    let last = |value: Expr| {
        let call = Expr::from(WindowFunction::new(last_where(), vec![value, is_right.clone()]));
        call.partition_by(keys.clone())
            .order_by(order.clone())
            .window_frame(WindowFrame::new(Some(true)))
            .build()
    };
    let null = |value: &Expr| ScalarValue::try_from(value.get_type(&join.schema)?).map(lit);

    let mut outputs = Vec::new();
    for column in columns_of(&join.left) {
        let null = null(&column)?;
        outputs.push(Stacked::find(&stacked.left, &column).unwrap_or_else(|| stacked.add(column, null)));
    }
    let may_match = conjunction(left_only).map(|condition| stacked.add(condition, lit(true)));
    let mut calls = vec![last(is_right.clone())?.alias("asof_found")];
    for column in columns_of(&join.right) {
        let (null, name) = (null(&column)?, format!("asof_last_{}", calls.len()));
        let value = Stacked::find(&stacked.right, &column).unwrap_or_else(|| stacked.add(null, column));
        calls.push(last(value)?.alias(&name));
        outputs.push(match may_match.clone().filter(|_| join.join_type == JoinType::Left) {
            Some(may_match) => when(may_match, ident(name)).end()?,
            None => ident(name),
        });
    }
    let mut kept = !is_right.clone();
    if join.join_type == JoinType::Inner {
        kept = may_match.into_iter().fold(kept.and(ident("asof_found").is_not_null()), Expr::and);
    }

    let right = LogicalPlanBuilder::from(Arc::clone(&join.right))
        .filter(conjunction(right_only).unwrap_or(lit(true)))?;
    let left = Stacked::rows(stacked.left, LogicalPlanBuilder::from(Arc::clone(&join.left)))?;
    let rows = left.union(Stacked::rows(stacked.right, right)?.build()?)?.window(calls)?.filter(kept)?;
    let named =
        |(value, Column { relation, name, .. }): (Expr, Column)| value.alias_qualified(relation, name);
    rows.project(outputs.into_iter().zip(join.schema.columns()).map(named))?.build()
}
