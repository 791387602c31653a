//! Looks into syntax trees.

use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::logical_expr::Volatility;
use datafusion::sql::sqlparser::ast::{
    self, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, ObjectName, Query, SelectItem,
    TableAlias, TableFactor, Visit, VisitMut, Visitor, VisitorMut, visit_expressions,
};

use super::syntax::last_part;

/// A name of one part, in lower case. Empty for a dotted name.
pub fn lower_name(name: &ObjectName) -> String {
    last_part(name).filter(|_| name.0.len() == 1).map(|name| name.value.to_lowercase()).unwrap_or_default()
}

/// The function that `expr` calls, in lower case, and its arguments.
pub fn as_call(expr: &Expr) -> Option<(String, &[FunctionArg])> {
    let Expr::Function(ast::Function { name, args: FunctionArguments::List(list), .. }) = expr else {
        return None;
    };
    Some((lower_name(name), &list.args))
}

/// `None` if one of them is named, or is a star.
pub fn plain_arguments(arguments: &[FunctionArg]) -> Option<Vec<Expr>> {
    let plain = |argument: &FunctionArg| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(expr.clone()),
        _ => None,
    };
    arguments.iter().map(plain).collect()
}

pub fn item_expr(item: &SelectItem) -> Option<&Expr> {
    match item {
        SelectItem::UnnamedExpr(expr)
        | SelectItem::ExprWithAlias { expr, .. }
        | SelectItem::ExprWithAliases { expr, .. } => Some(expr),
        _ => None,
    }
}

/// The item at a position such as the `2` of `GROUP BY 2`. `None` if there is none, or a star comes before it.
pub fn item_at<'a>(items: &'a [SelectItem], position: &Expr) -> Option<&'a Expr> {
    let Expr::Value(position) = position else { return None };
    let index = position.to_string().parse::<usize>().ok()?.checked_sub(1)?;
    items.iter().map_while(item_expr).nth(index)
}

pub fn without_brackets(expr: &Expr) -> &Expr {
    if let Expr::Nested(inner) = expr { without_brackets(inner) } else { expr }
}

/// The first name in `x`, `t.x` or `x.field`.
pub fn leading_name(expr: &Expr) -> Option<&Ident> {
    match expr {
        Expr::Identifier(name) => Some(name),
        Expr::CompoundIdentifier(parts) => parts.first(),
        _ => None,
    }
}

/// Whether any expression in `node` is `wanted`, in its subqueries too.
pub fn any_expr(node: &impl Visit, mut wanted: impl FnMut(&Expr) -> bool) -> bool {
    let search = |expr: &Expr| if wanted(expr) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    visit_expressions(node, search).is_break()
}

/// The first expression in `node` that is `wanted`, outside its subqueries.
pub fn find_own(node: &impl Visit, wanted: impl FnMut(&Expr) -> bool) -> Option<Expr> {
    struct Search<F> {
        wanted: F,
        open_queries: usize,
    }
    impl<F: FnMut(&Expr) -> bool> Visitor for Search<F> {
        type Break = Box<Expr>;

        fn pre_visit_query(&mut self, _: &Query) -> ControlFlow<Box<Expr>> {
            self.open_queries += 1;
            ControlFlow::Continue(())
        }

        fn post_visit_query(&mut self, _: &Query) -> ControlFlow<Box<Expr>> {
            self.open_queries -= 1;
            ControlFlow::Continue(())
        }

        fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Box<Expr>> {
            match self.open_queries == 0 && (self.wanted)(expr) {
                true => ControlFlow::Break(Box::new(expr.clone())),
                false => ControlFlow::Continue(()),
            }
        }
    }
    Visit::visit(node, &mut Search { wanted, open_queries: 0 }).break_value().map(|found| *found)
}

/// Calls `work` on each expression in `node` outside its subqueries, the inner ones first.
pub fn change_own(node: &mut impl VisitMut, work: &mut dyn FnMut(&mut Expr)) {
    struct Change<'a> {
        work: &'a mut dyn FnMut(&mut Expr),
        open_queries: usize,
    }
    impl VisitorMut for Change<'_> {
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
            if self.open_queries == 0 {
                (self.work)(expr);
            }
            ControlFlow::Continue(())
        }
    }
    let _ = VisitMut::visit(node, &mut Change { work, open_queries: 0 });
}

/// Whether `node` names a column outside its subqueries.
pub fn reads_column(node: &impl Visit) -> bool {
    find_own(node, |expr| leading_name(expr).is_some()).is_some()
}

pub fn is_subquery(expr: &Expr) -> bool {
    matches!(expr, Expr::Subquery(_) | Expr::Exists { .. } | Expr::InSubquery { .. })
}

/// `None` for the kinds of table that are refused.
pub fn alias_mut(factor: &mut TableFactor) -> Option<&mut Option<TableAlias>> {
    match factor {
        TableFactor::Table { alias, .. }
        | TableFactor::Derived { alias, .. }
        | TableFactor::Function { alias, .. }
        | TableFactor::UNNEST { alias, .. }
        | TableFactor::NestedJoin { alias, .. }
        | TableFactor::Pivot { alias, .. }
        | TableFactor::Unpivot { alias, .. } => Some(alias),
        _ => None,
    }
}

/// Whether `expr` calls an aggregate with no `OVER`.
pub fn is_aggregate(expr: &Expr, state: &SessionState) -> bool {
    matches!(expr, Expr::Function(call) if call.over.is_none() && state.aggregate_functions().contains_key(&lower_name(&call.name)))
}

pub fn is_window(expr: &Expr) -> bool {
    matches!(expr, Expr::Function(call) if call.over.is_some())
}

pub fn is_unnest(expr: &Expr) -> bool {
    as_call(expr).is_some_and(|(name, _)| name == "unnest" || name == "unnest_outer")
}

/// Whether `expr` calls a function such as `random`.
pub fn is_volatile(expr: &Expr, state: &SessionState) -> bool {
    let function = as_call(expr).and_then(|(name, _)| state.scalar_functions().get(&name));
    function.is_some_and(|function| function.signature().volatility == Volatility::Volatile)
}
