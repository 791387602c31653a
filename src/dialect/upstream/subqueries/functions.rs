//! The two functions that scalar subqueries need.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::max;
use datafusion::arrow::datatypes::{DataType, FieldRef, Int64Type};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility,
};

use super::keyed::{named_as, projected};

const NULLABLE: &str = "(nullable)";
const AT_MOST_ONE_ROW: &str = "(at most one row)";

#[cfg(feature = "cluster")]
pub fn named(name: &str) -> Option<ScalarUDF> {
    match name {
        NULLABLE => Some(Nullable::new().into()),
        AT_MOST_ONE_ROW => Some(AtMostOneRow::new().into()),
        _ => None,
    }
}

/// True, or an error if `count` is over 1.
pub fn at_most_one_row(count: Expr) -> Expr {
    ScalarUDF::from(AtMostOneRow::new()).call(vec![count])
}

/// A subquery with no rows is NULL, but DataFusion takes it for never NULL if its column is, or is simplified to be.
pub fn nullable_subquery(plan: Arc<LogicalPlan>) -> Result<Arc<LogicalPlan>> {
    let is_done =
        |expr: &Expr| matches!(expr.clone().unalias(), Expr::ScalarFunction(call) if call.name() == NULLABLE);
    if matches!(&*plan, LogicalPlan::Projection(top) if top.expr.iter().all(is_done)) {
        return Ok(plan);
    }
    let function = ScalarUDF::from(Nullable::new());
    let columns = plan.schema().columns();
    let values =
        columns.iter().map(|column| named_as(function.call(vec![Expr::Column(column.clone())]), column));
    projected(Arc::unwrap_or_clone(plan), values).map(Arc::new)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Nullable(Signature);

impl Nullable {
    fn new() -> Self {
        // Volatile, so that a call on a constant is not replaced by that constant.
        Self(Signature::any(1, Volatility::Volatile))
    }
}

impl ScalarUDFImpl for Nullable {
    fn name(&self) -> &str {
        NULLABLE
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(args.arg_fields[0].as_ref().clone().with_nullable(true)))
    }

    fn invoke_with_args(&self, mut args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(args.args.swap_remove(0))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct AtMostOneRow(Signature);

impl AtMostOneRow {
    fn new() -> Self {
        Self(Signature::exact(vec![DataType::Int64], Volatility::Immutable))
    }
}

impl ScalarUDFImpl for AtMostOneRow {
    fn name(&self) -> &str {
        AT_MOST_ONE_ROW
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        match max(args.args[0].to_array(args.number_rows)?.as_primitive::<Int64Type>()) {
            Some(rows @ 2..) => exec_err!(
                "a subquery that stands for one value gives {rows} rows; aggregate them, or add ORDER BY and LIMIT 1"
            ),
            _ => Ok(ColumnarValue::Scalar(ScalarValue::from(true))),
        }
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_takes_a_subquery_of_a_constant_for_never_null() {
    let sql = "SELECT (SELECT 1 FROM range(3) WHERE value > 5) IS NULL";
    crate::dialect::upstream::stock::assert_fault(sql, "[false]", file!()).await;
}
