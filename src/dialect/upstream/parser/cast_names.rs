//! DataFusion leaves casts out of an expression's name. So it refuses `sum(x)` beside `sum(CAST(x AS DOUBLE))`, and in
//! `GROUP BY x, CAST(x AS VARCHAR)` it takes one key for the other.
//!
//! So a cast in the second is put in a `coalesce`, which changes its name and nothing else.

use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    Expr, GroupByExpr, OrderBy, Select, SelectItem, visit_expressions_mut,
};

use crate::dialect::build::{call, column, ident};
use crate::dialect::search::{
    any_expr, as_call, change_own, find_own, is_aggregate, is_window, item_at, item_expr,
};
use crate::dialect::spelling::same_name;
use crate::functions::docs;

/// Gives each key, aggregate and window call of one `SELECT` its own name. `columns` are those of its tables.
pub fn make_unique(
    select: &mut Select,
    order_by: &mut Option<OrderBy>,
    columns: &[&str],
    state: &SessionState,
) {
    let keys = group_keys(select, columns, state);
    let mut each_expr = |work: &mut dyn FnMut(&mut Expr)| {
        change_own(&mut select.projection, work);
        change_own(&mut select.group_by, work);
        change_own(&mut select.having, work);
        change_own(&mut select.qualify, work);
        change_own(&mut select.distinct, work);
        change_own(order_by, work);
    };
    let key_columns = if any_expr(&keys, is_cast) { once_if_bare(columns, &keys) } else { Vec::new() };
    for (key, wrappers) in (Names { columns: &key_columns, known: Vec::new() }).clashes(keys) {
        each_expr(&mut |expr| {
            if any_expr(expr, is_cast) && text(expr, &key_columns, true) == key {
                wrap_cast(expr, wrappers);
            }
        });
    }

    let is_call = |expr: &Expr| is_aggregate(expr, state) || is_window(expr);
    let mut has_casts = false;
    each_expr(&mut |expr| has_casts |= is_call(expr) && any_expr(expr, is_cast));
    if !has_casts {
        return;
    }
    let mut calls = Vec::new();
    each_expr(&mut |expr| calls.extend(is_call(expr).then(|| expr.clone())));
    let mut names = Names { columns: &once_if_bare(columns, &calls), known: Vec::new() };
    // A call that has no cast keeps its name.
    each_expr(&mut |expr| {
        if is_call(expr) && !any_expr(expr, is_cast) {
            names.position(expr);
        }
    });
    each_expr(&mut |expr| {
        if is_call(expr) {
            let wrappers = names.position(expr);
            wrap_cast(expr, wrappers);
        }
    });
}

/// The keys of `GROUP BY`, with each position and alias replaced by its item.
fn group_keys(select: &Select, columns: &[&str], state: &SessionState) -> Vec<Expr> {
    let items = || select.projection.iter().filter_map(item_expr);
    let GroupByExpr::Expressions(written, _) = &select.group_by else {
        let is_key = |item: &&Expr| find_own(*item, |part| is_aggregate(part, state)).is_none();
        return items().filter(is_key).cloned().collect();
    };
    let keys = written.iter().flat_map(|key| match key {
        Expr::Rollup(sets) | Expr::Cube(sets) | Expr::GroupingSets(sets) => sets.concat(),
        Expr::Tuple(keys) => keys.clone(),
        _ => vec![key.clone()],
    });
    let item_of = |key: &Expr| match key {
        Expr::Value(_) => item_at(&select.projection, key),
        Expr::Identifier(name) if !columns.contains(&name.value.as_str()) => {
            select.projection.iter().find_map(|item| match item {
                SelectItem::ExprWithAlias { expr, alias } if alias.value == name.value => Some(expr),
                _ => None,
            })
        }
        _ => None,
    };
    keys.map(|key| item_of(&key).cloned().unwrap_or(key)).collect()
}

/// `columns`, with a name only once if `exprs` have it with no table. It is then a `USING` key, and stands for either side's.
fn once_if_bare<'a>(columns: &[&'a str], exprs: &[Expr]) -> Vec<&'a str> {
    let is_bare = |column: &str| {
        let is_column =
            |part: &Expr| matches!(part, Expr::Identifier(name) if same_name(&name.value, column));
        exprs.iter().any(|expr| any_expr(expr, is_column))
    };
    let is_repeat = |index: usize| {
        is_bare(columns[index]) && columns[..index].iter().any(|earlier| same_name(earlier, columns[index]))
    };
    (0..columns.len()).filter(|&index| !is_repeat(index)).map(|index| columns[index]).collect()
}

struct Names<'a> {
    columns: &'a [&'a str],
    /// The expressions met so far, as the planner names them and with their casts.
    known: Vec<(String, String)>,
}

impl Names<'_> {
    /// How many different expressions had the name of `expr` before it.
    fn position(&mut self, expr: &Expr) -> usize {
        let (name, whole) = (text(expr, self.columns, false), text(expr, self.columns, true));
        let namesakes: Vec<_> = self.known.iter().filter(|(other, _)| *other == name).collect();
        let (found, count) = (namesakes.iter().position(|(_, other)| *other == whole), namesakes.len());
        found.unwrap_or_else(|| {
            self.known.push((name, whole));
            count
        })
    }

    /// The text and position of each key that has the name of another. The longest is first, since it may hold the rest.
    fn clashes(&mut self, mut keys: Vec<Expr>) -> Vec<(String, usize)> {
        if !any_expr(&keys, is_cast) {
            return Vec::new();
        }
        keys.sort_by_key(|key| any_expr(key, is_cast));
        let positions = keys.iter().map(|key| (text(key, self.columns, true), self.position(key)));
        let mut clashes: Vec<_> = positions.filter(|&(_, position)| position > 0).collect();
        clashes.sort_by(|(a, _), (b, _)| (b.len(), b).cmp(&(a.len(), a)));
        clashes.dedup();
        clashes
    }
}

fn wrap_cast(expr: &mut Expr, mut wrappers: usize) {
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

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_leaves_casts_out_of_names() {
    let sql = "SELECT sum(x) AS a, sum(CAST(x AS DOUBLE)) AS b FROM (VALUES (1)) t(x)";
    crate::dialect::upstream::stock::assert_fault(sql, "duplicate", file!()).await;
}
