//! DataFusion moves a condition that reads no column, such as `random() < 0.1`, below an aggregate or a window, where it
//! drops other rows. It also keeps only the tightest of a column's bounds, and picks wrongly if one is NULL or is
//! written as `5 < x`.
//!
//! So such a filter is left where it is, and each bound is first written with its column on the left.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::utils::{conjunction, split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, Filter, LogicalPlan, binary_expr, lit};

use super::rules::{Rule, guard};

pub fn configure(rules: &mut [Rule]) {
    guard(rules, "push_down_filter", |plan, rule| match plan {
        LogicalPlan::Filter(filter) => {
            let filter = tidied(filter)?;
            let stays = must_stay(&filter);
            let plan = LogicalPlan::Filter(filter);
            Ok(Transformed::yes(if stays { plan } else { rule(plan)?.data }))
        }
        other => rule(other),
    });
}

/// It takes in the filters below it, which the rule would otherwise do unguarded.
fn tidied(Filter { predicate, mut input, .. }: Filter) -> Result<Filter> {
    let mut conditions = split_conjunction_owned(predicate);
    while let LogicalPlan::Filter(below) = &*input {
        let mut all = split_conjunction_owned(below.predicate.clone());
        conditions.retain(|condition| condition.is_volatile() || !all.contains(condition));
        all.append(&mut conditions);
        (conditions, input) = (all, Arc::clone(&below.input));
    }
    Filter::try_new(conjunction(conditions.into_iter().map(column_first)).unwrap_or(lit(true)), input)
}

fn column_first(condition: Expr) -> Expr {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = &condition else { return condition };
    let is_null = |side: &Expr| side.as_literal().is_some_and(|value| value.is_null());
    match (&**left, op.swap(), &**right) {
        _ if op.returns_null_on_null() && (is_null(left) || is_null(right)) => lit(false),
        (Expr::Literal(..), Some(swapped), Expr::Column(_)) => {
            binary_expr((**right).clone(), swapped, (**left).clone())
        }
        _ => condition,
    }
}

fn must_stay(filter: &Filter) -> bool {
    let is_random = || {
        split_conjunction(&filter.predicate).iter().any(|part| part.is_volatile() && !part.any_column_refs())
    };
    match &*filter.input {
        // These give a row even for no rows, and have no key by which a filter could pass them.
        LogicalPlan::Aggregate(totals) if matches!(totals.group_expr[..], [] | [Expr::GroupingSet(_)]) => {
            true
        }
        LogicalPlan::Aggregate(_) | LogicalPlan::Window(_) | LogicalPlan::Unnest(_) => is_random(),
        _ => false,
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_filters_below_an_aggregate() {
    let sql = "SELECT count(*) FROM (SELECT count(*) AS n FROM range(3)) WHERE random() < 0";
    super::stock::assert_fault(sql, "[1]", file!()).await;
}
