//! DataFusion drops the `w` of `OVER (w ORDER BY x)`, and with it the partitions. It also finds a named window only
//! in the select list, and not one that is defined by another. So each name is replaced by its definition.

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::sqlparser::ast::{
    Expr, Ident, NamedWindowDefinition, NamedWindowExpr, Query, Select, SetExpr, VisitorMut, WindowSpec,
    WindowType,
};

use crate::dialect::spelling::{same_name, suggestion};
use crate::dialect::syntax::{Flow, error_at, flow, visit};

pub fn inline(select: &mut Select) -> Result<()> {
    let defined = std::mem::take(&mut select.named_window);
    for (index, NamedWindowDefinition(name, _)) in defined.iter().enumerate() {
        if defined[..index].iter().any(|other| same_name(&other.0.value, &name.value)) {
            return Err(error_at(name.span, format!("two windows are named {name}; rename one")));
        }
    }
    let mut inliner = Inliner { defined: &defined, open_queries: 0 };
    visit(&mut select.projection, &mut inliner)?;
    visit(&mut select.distinct, &mut inliner)?;
    visit(&mut select.qualify, &mut inliner)
}

/// Call it before [`inline`].
pub fn inline_in_order_by(query: &mut Query) -> Result<()> {
    let SetExpr::Select(select) = &*query.body else { return Ok(()) };
    visit(&mut query.order_by, &mut Inliner { defined: &select.named_window, open_queries: 0 })
}

struct Inliner<'a> {
    defined: &'a [NamedWindowDefinition],
    open_queries: usize,
}

/// A window can refer only to those defined before it.
fn definition(name: &Ident, defined: &[NamedWindowDefinition]) -> Result<WindowSpec> {
    let Some(index) = defined.iter().position(|window| same_name(&window.0.value, &name.value)) else {
        let hint = suggestion(&name.value, defined.iter().map(|window| window.0.value.as_str()));
        return Err(error_at(
            name.span,
            format!("no window named {name}{hint}\nDefine it with WINDOW {name} AS (...)"),
        ));
    };
    match &defined[index].1 {
        NamedWindowExpr::NamedWindow(other) => definition(other, &defined[..index]),
        NamedWindowExpr::WindowSpec(own) => merged(own.clone(), &defined[..index]),
    }
}

fn merged(mut own: WindowSpec, defined: &[NamedWindowDefinition]) -> Result<WindowSpec> {
    let Some(name) = own.window_name.take() else { return Ok(own) };
    let mut base = definition(&name, defined)?;
    if !own.partition_by.is_empty() || (!own.order_by.is_empty() && !base.order_by.is_empty()) {
        let fault =
            format!("a window cannot change the PARTITION BY or ORDER BY of {name}; write it in full");
        return Err(error_at(name.span, fault));
    }
    base.order_by.append(&mut own.order_by);
    Ok(WindowSpec { window_frame: own.window_frame.or(base.window_frame.take()), ..base })
}

impl VisitorMut for Inliner<'_> {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, _: &mut Query) -> Flow {
        self.open_queries += 1;
        Flow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> Flow {
        self.open_queries -= 1;
        Flow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        let (Expr::Function(call), 0) = (expr, self.open_queries) else { return Flow::Continue(()) };
        let window = match call.over.take() {
            Some(WindowType::NamedWindow(name)) => definition(&name, self.defined),
            Some(WindowType::WindowSpec(own)) => merged(own, self.defined),
            None => return Flow::Continue(()),
        };
        flow(window.map(|window| call.over = Some(WindowType::WindowSpec(window))))
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_drops_the_partitions() {
    let sql = "SELECT count(*) OVER (w ORDER BY value) AS n FROM range(2) WINDOW w AS (PARTITION BY value) ORDER BY n";
    crate::dialect::upstream::stock::assert_fault(sql, "[1][2]", file!()).await;
}
