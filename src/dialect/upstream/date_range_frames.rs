//! In a `RANGE` frame ordered by a date or timestamp, DataFusion reads a plain number such as `7 PRECEDING` as an
//! interval in a unit of its own choice, which is not days.
//!
//! Over dates the number counts days, as in Spark. Over timestamps it has no usual meaning, and is refused.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, ScalarValue, plan_err};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, WindowFrameBound, WindowFrameUnits};

use crate::dialect::plans::rewrite_exprs;

pub fn count_days(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let has_range = |expr: &Expr| matches!(expr, Expr::WindowFunction(call) if call.params.window_frame.units == WindowFrameUnits::Range);
    rewrite_exprs(node, has_range, add_units)
}

fn add_units(mut expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let Expr::WindowFunction(call) = &mut expr else { return Ok(Transformed::no(expr)) };
    let order = call.params.order_by.first().and_then(|order| order.expr.get_type(schema).ok());
    let frame = &mut call.params.window_frame;
    for bound in [&mut frame.start_bound, &mut frame.end_bound] {
        if let WindowFrameBound::Preceding(offset) | WindowFrameBound::Following(offset) = bound
            && let ScalarValue::Utf8(Some(number)) = offset
            && number.parse::<f64>().is_ok()
        {
            match order {
                Some(DataType::Date32 | DataType::Date64) if number.parse::<u32>().is_ok() => {
                    *number += " days"
                }
                Some(DataType::Date32 | DataType::Date64 | DataType::Timestamp(..)) => {
                    return plan_err!(
                        "the RANGE offset {number} needs a unit here; write it as INTERVAL '{number} hours', or another unit"
                    );
                }
                _ => {}
            }
        }
    }
    Ok(Transformed::yes(expr))
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_does_not_count_days() {
    let sql = "SELECT count(*) OVER (ORDER BY d RANGE BETWEEN 1 PRECEDING AND 1 PRECEDING) \
               FROM (VALUES (DATE '2024-01-01'), (DATE '2024-01-02')) t(d)";
    super::stock::assert_fault(sql, "[0][0]", file!()).await;
}
