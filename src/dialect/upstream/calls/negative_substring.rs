//! DataFusion's `substr` with a negative start counts from before the text, as PostgreSQL does, while Spark and
//! DuckDB count from its end. Here it counts from the end.

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};

use crate::dialect::plans::rewrite_exprs;
use crate::functions::spark;

pub fn count_from_end(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let may_be_negative = |start: &Expr| !matches!(start, Expr::Literal(ScalarValue::Int64(Some(0..)), _));
    let is_wanted = |expr: &Expr| matches!(expr, Expr::ScalarFunction(call) if call.name() == "substr" && call.args.get(1).is_some_and(may_be_negative));
    rewrite_exprs(node, is_wanted, |expr, schema| match (&expr, expr.get_type(schema)) {
        (Expr::ScalarFunction(call), Ok(data_type)) => {
            spark::substr(call.args.clone()).cast_to(&data_type, schema).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(expr)),
    })
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_counts_from_before_the_text() {
    let sql = "SELECT substr('abc', -1)";
    crate::dialect::upstream::stock::assert_fault(sql, "[abc]", file!()).await;
}
