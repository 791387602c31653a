//! `a DIV b` and `a // b`, which DataFusion parses but cannot compute.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{ExprSchemable, cast};
use datafusion::sql::sqlparser::ast::BinaryOperator;

#[derive(Debug)]
pub struct IntegerQuotient;

impl ExprPlanner for IntegerQuotient {
    fn plan_binary_op(&self, expr: RawBinaryExpr, schema: &DFSchema) -> Result<PlannerResult<RawBinaryExpr>> {
        if !matches!(expr.op, BinaryOperator::DuckIntegerDivide | BinaryOperator::MyIntegerDivide) {
            return Ok(PlannerResult::Original(expr));
        }
        // Spark refuses these, and DuckDB keeps the fraction.
        if expr.left.get_type(schema)?.is_floating() || expr.right.get_type(schema)?.is_floating() {
            return plan_err!("DIV and // take whole numbers and decimals, not DOUBLE; use trunc(a / b)");
        }
        Ok(PlannerResult::Planned(cast(expr.left / expr.right, DataType::Int64)))
    }
}
