//! DataFusion lets `+`, `-`, `*` and `sum` of whole numbers wrap around, and lets a decimal outgrow its 38 digits.
//!
//! So once types are known, an analyser rule replaces each with a function that gives the same type and fails on
//! overflow. The functions are immutable, so the optimizer still folds them and moves filters that have them.

pub mod arithmetic;
pub mod sum;

use std::sync::Arc;

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, WindowFunctionDefinition};
use datafusion::optimizer::AnalyzerRule;

use crate::dialect::plans::rewrite_exprs;
use arithmetic::Operation;

#[derive(Debug)]
pub struct CheckOverflow;

impl AnalyzerRule for CheckOverflow {
    fn name(&self) -> &str {
        "check_overflow"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let may_overflow = |expr: &Expr| match expr {
            Expr::AggregateFunction(call) => call.func.name() == sum::NAME,
            Expr::WindowFunction(call) => call.fun.name() == sum::NAME,
            _ => Operation::of(expr).is_some(),
        };
        plan.transform_up_with_subqueries(|node| rewrite_exprs(node, may_overflow, checked)).data()
    }
}

fn checked(mut expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let Some(data_type) = expr.get_type(schema).ok().filter(is_bounded) else {
        return Ok(Transformed::no(expr));
    };
    if let Some(operation) = Operation::of(&expr) {
        let operands = match &expr {
            Expr::BinaryExpr(BinaryExpr { left, right, .. }) => vec![(**left).clone(), (**right).clone()],
            Expr::Negative(operand) => vec![(**operand).clone()],
            Expr::ScalarFunction(call) => call.args.clone(),
            _ => Vec::new(),
        };
        // A difference of dates is a whole number too, and a decimal's range is the same on both sides of 0.
        let is_number = |operand: &Expr| {
            operand
                .get_type(schema)
                .is_ok_and(|of| of.is_integer() || (of.is_decimal() && operands.len() == 2))
        };
        if operands.iter().all(is_number) {
            return Ok(Transformed::yes(operation.function().call(operands)));
        }
    } else if sum::adds(&data_type) {
        let function = Arc::new(sum::function());
        match &mut expr {
            Expr::AggregateFunction(call) => call.func = function,
            Expr::WindowFunction(call) => call.fun = WindowFunctionDefinition::AggregateUDF(function),
            _ => {}
        }
        return Ok(Transformed::yes(expr));
    }
    Ok(Transformed::no(expr))
}

/// A decimal of fewer digits was given enough of them for any result.
fn is_bounded(data_type: &DataType) -> bool {
    use DataType::{Decimal128, Decimal256};
    data_type.is_integer()
        || matches!(
            data_type,
            Decimal128(DECIMAL128_MAX_PRECISION, _) | Decimal256(DECIMAL256_MAX_PRECISION, _)
        )
}

#[cfg(test)]
mod tests {
    use super::super::stock::assert_fault;

    #[tokio::test]
    async fn datafusion_still_wraps_around() {
        let rows = "FROM (VALUES (9223372036854775807), (1)) t(x)";
        assert_fault(&format!("SELECT x + 1 {rows}"), "[-9223372036854775808]", file!()).await;
        assert_fault(&format!("SELECT sum(x) {rows}"), "[-9223372036854775808]", file!()).await;
    }
}
