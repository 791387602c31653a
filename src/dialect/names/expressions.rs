//! Respells the names in expressions.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Query, VisitMut, VisitorMut,
};

use super::queries::Resolver;
use super::requests::Request;
use super::scope::{Place, Relation, respell_column, respell_qualifier};
use crate::dialect::build::ident;
use crate::dialect::macros::Mark;
use crate::dialect::search::is_aggregate;
use crate::dialect::spelling::same_name;
use crate::dialect::syntax::{Flow, error_at, flow, parts_mut, visit};
use crate::dialect::upstream::parser::field_access::normalize_field_access;

impl Resolver<'_> {
    pub fn expressions(&mut self, node: &mut impl VisitMut) -> Result<()> {
        visit(node, &mut Walk::new(self, false))
    }

    /// For clauses whose innermost scope has the select list's aliases, which an aggregate does not see.
    pub fn expressions_after_grouping(&mut self, node: &mut impl VisitMut) -> Result<()> {
        visit(node, &mut Walk::new(self, true))
    }

    /// Respells a column, which can see the first `depth` scopes.
    fn column(&mut self, expr: &mut Expr, depth: usize) -> Result<()> {
        let scopes = &self.scopes[..depth];
        let parts = match expr {
            Expr::Identifier(name) => std::slice::from_mut(name),
            Expr::CompoundIdentifier(parts) => parts,
            _ => return Ok(()),
        };
        let place = respell_column(parts, scopes, &self.hidden_scopes)?;
        if self.hidden_scopes.is_empty() {
            return Ok(());
        }
        // The rest is for a macro's argument, which the planner would look up in the macro's subquery first.
        let Some(Place { scope, qualifier_length }) = place else {
            return respell_column(parts, scopes, &[]).map(drop);
        };
        if respell_column(&mut parts.to_vec(), &scopes[scope + 1..], &[]).is_ok_and(|inner| inner.is_none()) {
            return Ok(());
        }
        let (table, name) =
            (qualifier_length.checked_sub(1).map(|last| &parts[last].value), &parts[qualifier_length]);
        let mut owners = scopes[scope].iter().filter(|relation| {
            relation.columns.contains(&name.value)
                && table.is_none_or(|table| relation.planned_name() == Some(table))
        });
        let (Some(owner @ Relation { number: Some(number), .. }), None) = (owners.next(), owners.next())
        else {
            let fault = format!(
                "the macro's subquery has its own column {name}; pass a column with its table, as in t.{name}"
            );
            return Err(error_at(name.span, fault));
        };
        let is_hidden = |name: &&String| {
            let mut inner = scopes[scope + 1..]
                .iter()
                .flatten()
                .flat_map(|relation| relation.name.iter().chain(&relation.columns));
            inner.any(|other| same_name(other, name))
        };
        let Some(table) = owner.planned_name().filter(|name| owner.new_name.is_some() || !is_hidden(name))
        else {
            return Err(self.requests.stop(Request::Rename(*number), false));
        };
        *expr = Expr::CompoundIdentifier([&[ident(table)], &parts[qualifier_length..]].concat());
        Ok(())
    }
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
        is_aggregate(expr, self.resolver.state)
    }

    fn enter(&mut self, expr: &mut Expr) -> Result<()> {
        normalize_field_access(expr);
        self.open_aggregates += usize::from(self.is_aggregate(expr));
        let hidden = usize::from(self.sees_aliases && self.open_aggregates > 0);
        let depth = self.resolver.scopes.len();
        match Mark::of(expr) {
            Some(Mark::Body) => self.resolver.macro_callers.push(depth),
            Some(Mark::Argument) => {
                let caller = self.resolver.macro_callers.pop().unwrap_or(depth);
                self.resolver.hidden_scopes.push(caller..depth);
            }
            None => {}
        }
        let scopes = &self.resolver.scopes[..depth - hidden];
        match expr {
            Expr::Identifier(_) | Expr::CompoundIdentifier(_) => {
                self.resolver.column(expr, depth - hidden)?
            }
            Expr::Function(function) => {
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
        match Mark::take(expr) {
            Some(Mark::Body) => {
                self.resolver.macro_callers.pop();
                return ControlFlow::Continue(());
            }
            Some(Mark::Argument) => {
                let caller = self.resolver.hidden_scopes.pop().map(|body| body.start);
                self.resolver.macro_callers.extend(caller);
                return ControlFlow::Continue(());
            }
            None => {}
        }
        match (expr, &self.subquery_columns[..]) {
            (Expr::Subquery(subquery), [column]) => {
                return flow(self.resolver.subqueries.make_unique(subquery, column));
            }
            (Expr::Lambda(_), _) => drop(self.resolver.scopes.pop()),
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
