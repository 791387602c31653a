//! In a window's frame DataFusion takes `INTERVAL '1' HOUR`, but not `INTERVAL 1 HOUR` or an offset in brackets.

use datafusion::sql::sqlparser::ast::{Expr, Function, Value, WindowFrameBound, WindowSpec, WindowType};

use crate::dialect::build::text;
use crate::dialect::search::without_brackets;

pub fn quote_amounts(expr: &mut Expr) {
    let Expr::Function(Function { over: Some(WindowType::WindowSpec(window)), .. }) = expr else { return };
    let WindowSpec { window_frame: Some(frame), .. } = window else { return };
    for bound in std::iter::once(&mut frame.start_bound).chain(&mut frame.end_bound) {
        let (WindowFrameBound::Preceding(Some(offset)) | WindowFrameBound::Following(Some(offset))) = bound
        else {
            continue;
        };
        **offset = without_brackets(offset).clone();
        if let Expr::Interval(interval) = &mut **offset
            && let Expr::Value(literal) = without_brackets(&interval.value)
            && let Value::Number(amount, _) = &literal.value
        {
            *interval.value = text(amount);
        }
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_refuses_a_bare_number() {
    let sql = "SELECT count(*) OVER (ORDER BY now() RANGE INTERVAL 1 HOUR PRECEDING)";
    crate::dialect::upstream::stock::assert_fault(sql, "INTERVAL expression cannot be", file!()).await;
}
