//! DataFusion's `substr` with a negative start counts from before the text, as PostgreSQL does, while Spark and
//! DuckDB count from its end. Nobody writes a negative literal for the first meaning, so one is refused.

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::{Expr, UnaryOperator, Value, ValueWithSpan};

pub fn check(start: &Expr) -> Result<()> {
    match start {
        Expr::Nested(inner) => check(inner),
        Expr::UnaryOp { op: UnaryOperator::Minus, expr }
            if let Expr::Value(ValueWithSpan { value: Value::Number(count, _), .. }) = &**expr =>
        {
            plan_err!("substr: the start -{count} does not count from the end; use right(text, {count})")
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_counts_from_before_the_text() {
    let sql = "SELECT substr('abc', -1)";
    crate::dialect::upstream::stock::assert_fault(sql, "[abc]", file!()).await;
}
