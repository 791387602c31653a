//! Respells the names in expressions.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Query, VisitMut, VisitorMut, WindowType,
};

use super::queries::Resolver;
use super::scope::{Relation, respell_column, respell_qualifier};
use crate::dialect::syntax::{Flow, flow, last_part, parts_mut, visit};
use crate::dialect::upstream::parser::field_access::normalize_field_access;

impl Resolver<'_> {
    pub fn expressions(&mut self, node: &mut impl VisitMut) -> Result<()> {
        visit(node, &mut Walk::new(self, false))
    }

    /// For clauses whose innermost scope has the select list's aliases, which an aggregate does not see.
    pub fn expressions_after_grouping(&mut self, node: &mut impl VisitMut) -> Result<()> {
        visit(node, &mut Walk::new(self, true))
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
            (Expr::Subquery(subquery), [column]) => {
                return flow(self.resolver.subqueries.make_unique(subquery, column));
            }
            (Expr::Lambda(_), _) => drop(self.resolver.scopes.pop()),
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
