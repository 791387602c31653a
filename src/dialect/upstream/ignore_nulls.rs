//! In `last_value(upper(site) IGNORE NULLS)`, sqlparser gives `IGNORE NULLS` to `upper`, and DataFusion drops it there.
//!
//! So it is moved to the call that it was written for.

use std::ops::ControlFlow;

use datafusion::common::DataFusionError;
use datafusion::sql::sqlparser::ast::{Expr, Function, VisitorMut, visit_expressions_mut};

use crate::dialect::syntax::{Flow, last_part};

const TAKE_IT: [&str; 9] =
    ["lag", "lead", "first_value", "last_value", "nth_value", "first", "last", "any_value", "array_agg"];

pub struct MoveToWindow;

fn takes_it(call: &Function) -> bool {
    last_part(&call.name)
        .is_some_and(|name| TAKE_IT.iter().any(|known| name.value.eq_ignore_ascii_case(known)))
}

impl VisitorMut for MoveToWindow {
    type Break = DataFusionError;

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let Expr::Function(call) = expr
            && takes_it(call)
        {
            let misplaced = visit_expressions_mut(&mut call.args, |part| match part {
                Expr::Function(inner) if !takes_it(inner) => {
                    inner.null_treatment.take().map_or(ControlFlow::Continue(()), ControlFlow::Break)
                }
                _ => ControlFlow::Continue(()),
            });
            call.null_treatment = call.null_treatment.or(misplaced.break_value());
        }
        ControlFlow::Continue(())
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_drops_it_after_a_call() {
    let sql = "SELECT last_value(upper(s) IGNORE NULLS) OVER (ORDER BY i) FROM (VALUES (1, 'a'), (2, NULL)) t(i, s)";
    super::stock::assert_fault(sql, "[A][]", file!()).await;
}
