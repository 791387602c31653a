//! DataFusion leaves casts out of a call's name, and so refuses `sum(x)` beside `sum(CAST(x AS DOUBLE))`.
//!
//! So a cast in the second is put in a `coalesce`, which changes its name and nothing else.

use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    Expr, OrderBy, Query, Select, VisitMut, VisitorMut, visit_expressions_mut,
};

use crate::dialect::build::{call, column, ident};
use crate::dialect::search::{any_expr, as_call, is_aggregate, is_window};
use crate::dialect::spelling::same_name;
use crate::functions::docs;

/// Gives each aggregate and window call of one `SELECT` its own name. `columns` are those of its tables.
pub fn make_unique(
    select: &mut Select,
    order_by: &mut Option<OrderBy>,
    columns: &[&str],
    state: &SessionState,
) {
    let mut each_call = |work: &mut dyn FnMut(&mut Expr)| {
        let mut calls = OwnCalls { work, state, open_queries: 0 };
        let _ = select.projection.visit(&mut calls);
        let _ = select.having.visit(&mut calls);
        let _ = select.qualify.visit(&mut calls);
        let _ = select.distinct.visit(&mut calls);
        let _ = order_by.visit(&mut calls);
    };
    let mut has_casts = false;
    each_call(&mut |expr| has_casts |= any_expr(expr, is_cast));
    if !has_casts {
        return;
    }
    // The calls met so far, as the planner names them and with their casts. One that has no cast keeps its name.
    let mut known: Vec<(String, String)> = Vec::new();
    let mut position = |expr: &Expr| {
        let (name, whole) = (text(expr, columns, false), text(expr, columns, true));
        let namesakes: Vec<_> = known.iter().filter(|(other, _)| *other == name).collect();
        let (found, count) = (namesakes.iter().position(|(_, other)| *other == whole), namesakes.len());
        found.unwrap_or_else(|| {
            known.push((name, whole));
            count
        })
    };
    each_call(&mut |expr| {
        if !any_expr(expr, is_cast) {
            position(expr);
        }
    });
    each_call(&mut |expr| {
        let mut wrappers = position(expr);
        // A column list names its features after their expressions.
        let is_ours =
            |part: &Expr| as_call(part).is_some_and(|(name, _)| docs().iter().any(|doc| doc.name == name));
        if wrappers > 0 && !any_expr(expr, is_ours) {
            let _ = visit_expressions_mut(expr, |part| {
                if is_cast(part) {
                    for _ in 0..std::mem::take(&mut wrappers) {
                        *part = call("coalesce", [part.clone()]);
                    }
                }
                ControlFlow::<()>::Continue(())
            });
        }
    });
}

fn is_cast(expr: &Expr) -> bool {
    matches!(expr, Expr::Cast { .. })
}

/// The text of `expr`, with one spelling for each column and function.
fn text(expr: &Expr, columns: &[&str], with_casts: bool) -> String {
    let mut expr = expr.clone();
    let is_unique = |name: &str| columns.iter().filter(|other| same_name(other, name)).count() == 1;
    let _ = visit_expressions_mut(&mut expr, |part| {
        match part {
            Expr::Cast { expr, .. } if !with_casts => *part = (**expr).clone(),
            Expr::Nested(expr) if !with_casts => *part = (**expr).clone(),
            Expr::Identifier(name) => *part = column(&name.value),
            Expr::CompoundIdentifier(parts) => match &parts[..] {
                [_, name] if is_unique(&name.value) => *part = column(&name.value),
                _ => parts.iter_mut().for_each(|name| name.quote_style = None),
            },
            Expr::Function(function) => {
                function.name = ident(&function.name.to_string().to_lowercase()).into();
            }
            _ => {}
        }
        ControlFlow::<()>::Continue(())
    });
    expr.to_string()
}

/// Visits the aggregate and window calls outside subqueries, the inner ones first.
struct OwnCalls<'a, 'b> {
    work: &'a mut (dyn FnMut(&mut Expr) + 'b),
    state: &'a SessionState,
    open_queries: usize,
}

impl VisitorMut for OwnCalls<'_, '_> {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.open_queries += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.open_queries -= 1;
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if self.open_queries == 0 && (is_aggregate(expr, self.state) || is_window(expr)) {
            (self.work)(expr);
        }
        ControlFlow::Continue(())
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_leaves_casts_out_of_names() {
    let sql = "SELECT sum(x) AS a, sum(CAST(x AS DOUBLE)) AS b FROM (VALUES (1)) t(x)";
    crate::dialect::upstream::stock::assert_fault(sql, "duplicate", file!()).await;
}
