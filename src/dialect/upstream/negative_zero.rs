//! To DataFusion, `-0.0` equals `0.0` in `=` and `GROUP BY`, but not in `IN`, `nullif`, `CASE x WHEN`, `count(DISTINCT x)`,
//! an order or a window's partition. It comes from as little as `round(-0.3)`.
//!
//! So in those places 0 is added to a float, which turns `-0.0` into `0.0` and changes no other value.

use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, lit};

use crate::dialect::plans::rewrite_exprs;

/// An analyser rule, to run once types are known.
pub fn add_zero(mut node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::Sort(sort) = &mut node
        // Equal values of the last key may come in any order.
        && let Some((_, keys)) = sort.expr.split_last_mut()
    {
        keys.iter_mut().try_for_each(|key| unsigned(&mut key.expr, sort.input.schema()))?;
    }
    let compares = |expr: &Expr| match expr {
        Expr::InList(_) | Expr::WindowFunction(_) => true,
        Expr::Case(case) => case.expr.is_some(),
        Expr::ScalarFunction(call) => call.name() == "nullif",
        Expr::AggregateFunction(call) => call.params.distinct,
        _ => false,
    };
    let rewritten = rewrite_exprs(node, compares, |mut expr, schema| {
        let values: Vec<&mut Expr> = match &mut expr {
            Expr::InList(list) => list.list.iter_mut().chain([&mut *list.expr]).collect(),
            Expr::Case(case) => {
                let tested = case.when_then_expr.iter_mut().map(|(tested, _)| tested);
                tested.chain(&mut case.expr).map(|value| &mut **value).collect()
            }
            Expr::ScalarFunction(call) => call.args.iter_mut().collect(),
            Expr::AggregateFunction(call) => call
                .params
                .args
                .iter_mut()
                .chain(call.params.order_by.iter_mut().map(|key| &mut key.expr))
                .collect(),
            Expr::WindowFunction(call) => {
                let arguments = call.params.args.iter_mut().filter(|_| call.params.distinct);
                let order = call.params.order_by.iter_mut().map(|key| &mut key.expr);
                arguments.chain(&mut call.params.partition_by).chain(order).collect()
            }
            _ => Vec::new(),
        };
        values.into_iter().try_for_each(|value| unsigned(value, schema))?;
        Ok(Transformed::yes(expr))
    })?;
    Ok(Transformed::yes(rewritten.data))
}

fn unsigned(value: &mut Expr, schema: &DFSchema) -> Result<()> {
    if let Some(float) = value.get_type(schema).ok().filter(|of| of.is_floating()) {
        *value = std::mem::take(value) + lit(ScalarValue::new_zero(&float)?);
    }
    Ok(())
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_counts_two_zeros() {
    super::stock::assert_fault("SELECT nullif(x, 0) FROM (VALUES (-0.0)) t(x)", "[-0.0]", file!()).await;
}
