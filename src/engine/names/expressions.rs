//! Respells the names in expressions.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::sqlparser::ast::{
    AccessExpr, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, GroupByExpr, Ident, Query,
    SelectItem, SetExpr, Subscript, TableAlias, TableAliasColumnDef, Value, VisitMut, VisitorMut, WindowType,
};

use super::queries::Resolver;
use super::same_name;
use super::scope::{Relation, respell_column, respell_qualifier};
use crate::engine::syntax::{Flow, alias, derived, flow, last_part, parts_mut, select_from, visit};

impl Resolver<'_> {
    pub fn expressions(&mut self, node: &mut impl VisitMut) -> Result<()> {
        visit(node, &mut Walk::new(self, false))
    }

    /// For clauses whose innermost scope has the select list's aliases, which an aggregate does not see.
    pub fn expressions_after_grouping(&mut self, node: &mut impl VisitMut) -> Result<()> {
        visit(node, &mut Walk::new(self, true))
    }

    /// DataFusion names a scalar subquery after its column, and takes two of one name for the same thing.
    fn name_apart(&mut self, subquery: &mut Box<Query>, column: &str) -> Result<()> {
        let namesakes: Vec<_> = self.subqueries.iter().filter(|(name, _)| same_name(name, column)).collect();
        let place = namesakes.iter().position(|(_, other)| other == &**subquery).unwrap_or(namesakes.len());
        if place == namesakes.len() {
            self.subqueries.push((column.to_owned(), (**subquery).clone()));
        }
        if place == 0 {
            return Ok(());
        }
        let name = Ident::with_quote('"', format!("{column}:{place}"));
        // In place where possible, since a correlated subquery cannot always be wrapped.
        if let SetExpr::Select(select) = &mut *subquery.body
            && let [item] = &mut select.projection[..]
        {
            let is_alias_unused =
                subquery.order_by.is_none() && select.having.is_none() && select.qualify.is_none();
            match item {
                SelectItem::UnnamedExpr(expr) => {
                    *item = SelectItem::ExprWithAlias { expr: expr.clone(), alias: name };
                    return Ok(());
                }
                SelectItem::ExprWithAlias { alias, .. }
                    if is_alias_unused && is_ungrouped(&select.group_by) =>
                {
                    *alias = name;
                    return Ok(());
                }
                _ => {}
            }
        }
        let renamed =
            TableAlias { columns: vec![TableAliasColumnDef { name, data_type: None }], ..alias("subquery") };
        *subquery = select_from("*", derived(subquery.clone(), Some(renamed)))?;
        Ok(())
    }
}

fn is_ungrouped(group_by: &GroupByExpr) -> bool {
    matches!(group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty())
}

struct Walk<'a, 'b> {
    resolver: &'a mut Resolver<'b>,
    sees_aliases: bool,
    /// The resolver has been through a subquery by the time that this walk enters it.
    open_subqueries: usize,
    open_aggregates: usize,
    /// Of the latest subquery.
    subquery_columns: Vec<String>,
}

impl<'a, 'b> Walk<'a, 'b> {
    fn new(resolver: &'a mut Resolver<'b>, sees_aliases: bool) -> Self {
        Self { resolver, sees_aliases, open_subqueries: 0, open_aggregates: 0, subquery_columns: Vec::new() }
    }

    fn is_aggregate(&self, expr: &Expr) -> bool {
        let Expr::Function(Function { name, over: None, .. }) = expr else { return false };
        let aggregates = self.resolver.state.aggregate_functions();
        last_part(name).is_some_and(|name| aggregates.contains_key(&name.value.to_lowercase()))
    }

    fn enter(&mut self, expr: &mut Expr) -> Result<()> {
        normalize_field_access(expr);
        self.open_aggregates += usize::from(self.is_aggregate(expr));
        let hidden = usize::from(self.sees_aliases && self.open_aggregates > 0);
        let scopes = &self.resolver.scopes[..self.resolver.scopes.len() - hidden];
        match expr {
            Expr::Identifier(name) => respell_column(std::slice::from_mut(name), scopes)?,
            Expr::CompoundIdentifier(parts) => respell_column(parts, scopes)?,
            Expr::Function(function) => {
                if let Some(WindowType::NamedWindow(window)) = &mut function.over {
                    window.value = window.value.to_lowercase();
                }
                let FunctionArguments::List(list) = &mut function.args else { return Ok(()) };
                for argument in &mut list.args {
                    if let FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(table)) = argument {
                        for scope in scopes.iter().rev() {
                            if respell_qualifier(&mut parts_mut(table), scope)?.is_some() {
                                break;
                            }
                        }
                    }
                }
            }
            Expr::Lambda(lambda) => {
                // The planner lower-cases parameters whatever its settings.
                let parameters = lambda.params.iter().map(|parameter| match parameter.name.quote_style {
                    Some(_) => parameter.name.value.clone(),
                    None => parameter.name.value.to_ascii_lowercase(),
                });
                self.resolver.scopes.push(vec![Relation::unnamed(parameters.collect())]);
            }
            _ => {}
        }
        Ok(())
    }
}

impl VisitorMut for Walk<'_, '_> {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, query: &mut Query) -> Flow {
        self.open_subqueries += 1;
        if self.open_subqueries > 1 {
            return ControlFlow::Continue(());
        }
        flow(self.resolver.query(query).map(|names| self.subquery_columns = names))
    }

    fn post_visit_query(&mut self, _: &mut Query) -> Flow {
        self.open_subqueries -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if self.open_subqueries > 0 { ControlFlow::Continue(()) } else { flow(self.enter(expr)) }
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if self.open_subqueries > 0 {
            return ControlFlow::Continue(());
        }
        self.open_aggregates -= usize::from(self.is_aggregate(expr));
        match (expr, &self.subquery_columns[..]) {
            (Expr::Subquery(subquery), [column]) => return flow(self.resolver.name_apart(subquery, column)),
            (Expr::Lambda(_), _) => drop(self.resolver.scopes.pop()),
            _ => {}
        }
        ControlFlow::Continue(())
    }
}

/// Turns `t.a[1].b` into `(t.a)[1]['b']`, so that a field is never taken for a column.
///
/// It also makes `f(x).b` work, which DataFusion refuses.
pub fn normalize_field_access(expr: &mut Expr) {
    let Expr::CompoundFieldAccess { root, access_chain } = expr else { return };
    let mut parts = match &**root {
        Expr::Identifier(name) => vec![name.clone()],
        Expr::CompoundIdentifier(parts) => parts.clone(),
        _ => Vec::new(),
    };
    while let (false, Some(AccessExpr::Dot(Expr::Identifier(name)))) =
        (parts.is_empty(), access_chain.first())
    {
        parts.push(name.clone());
        access_chain.remove(0);
    }
    if parts.len() > 1 {
        **root = Expr::CompoundIdentifier(parts);
    }
    for access in access_chain {
        if let AccessExpr::Dot(Expr::Identifier(name)) = access {
            let index = Expr::value(Value::SingleQuotedString(name.value.clone()));
            *access = AccessExpr::Subscript(Subscript::Index { index });
        }
    }
}
