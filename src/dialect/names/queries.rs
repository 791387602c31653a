//! Walks a query, keeping track of the columns and `WITH` queries in scope.

use std::ops::Range;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    Cte, Expr, OrderBy, OrderByExpr, OrderByKind, Query, Select, SelectItem, SetExpr, SetQuantifier,
};

use super::item_names::{item_names, name_clashing_items};
use super::requests::{Answer, Request, Requests};
use super::scope::{Relation, Scope, columns, matching_items};
use super::sources::{Sources, respell_table};
use crate::dialect::build::{ident, number};
use crate::dialect::search::{any_expr, is_volatile, item_expr};
use crate::dialect::spelling::{respell, same_name};
use crate::dialect::syntax::{derived, query_of, select_from, table};
use crate::dialect::upstream::parser::subquery_names::SubqueryNames;
use crate::dialect::upstream::parser::{cast_names, keys_beside_sets, order_names, repeated_keys};

pub struct WithQuery {
    pub relation: Relation,
    /// DataFusion refuses a name that an outer query has defined too, so such a query gets another.
    pub planned_name: String,
    /// `None` within its own recursion.
    pub definition: Option<Cte>,
}

/// The queries of one `WITH`.
pub struct WithQueries {
    pub is_recursive: bool,
    pub queries: Vec<WithQuery>,
}

pub struct Resolver<'a> {
    pub state: &'a SessionState,
    pub sources: &'a Sources,
    pub requests: &'a mut Requests,
    /// The last is the innermost.
    pub scopes: Vec<Scope>,
    /// For each macro whose body is open, how many scopes its caller has.
    pub macro_callers: Vec<usize>,
    /// For each macro's argument that is open, the scopes of the body around it.
    pub hidden_scopes: Vec<Range<usize>>,
    /// For each query that is open. The last is the innermost.
    pub with_queries: Vec<WithQueries>,
    pub subqueries: SubqueryNames,
    /// Numbers the tables after `FROM`, in the order in which they are met.
    pub tables_met: usize,
}

impl<'a> Resolver<'a> {
    pub fn new(state: &'a SessionState, sources: &'a Sources, requests: &'a mut Requests) -> Self {
        Self {
            state,
            sources,
            requests,
            scopes: Vec::new(),
            macro_callers: Vec::new(),
            hidden_scopes: Vec::new(),
            with_queries: Vec::new(),
            subqueries: SubqueryNames::default(),
            tables_met: 0,
        }
    }

    pub fn within<T>(&mut self, scope: Scope, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.scopes.push(scope);
        let outcome = work(self);
        self.scopes.pop();
        outcome
    }

    /// Returns the names of the query's columns.
    pub fn query(&mut self, query: &mut Query) -> Result<Vec<String>> {
        let is_recursive = query.with.as_ref().is_some_and(|with| with.recursive);
        self.with_queries.push(WithQueries { is_recursive, queries: Vec::new() });
        for named in query.with.iter_mut().flat_map(|with| &mut with.cte_tables) {
            self.define(named)?;
        }
        let names = self.body(&mut query.body, &mut query.order_by)?;
        self.expressions(&mut query.limit_clause)?;
        self.within(vec![Relation::unnamed(names.clone())], |this| {
            this.expressions(&mut query.pipe_operators)
        })?;
        self.with_queries.pop();
        Ok(names)
    }

    fn define(&mut self, named: &mut Cte) -> Result<()> {
        let (level, written) = (self.with_queries.len() - 1, named.alias.clone());
        let mut outer = self.with_queries[..level].iter().flat_map(|with| &with.queries);
        if outer.any(|other| other.planned_name == written.name.value) {
            named.alias.name = ident(&format!("{}:{level}", written.name.value));
        }
        let planned_name = named.alias.name.value.clone();
        let entry = |names, definition| WithQuery {
            relation: Relation::unnamed(names).aliased(Some(&written)),
            planned_name: planned_name.clone(),
            definition,
        };
        let index = self.with_queries[level].queries.len();
        if let (true, SetExpr::SetOperation { left, .. }) =
            (self.with_queries[level].is_recursive, &*named.query.body)
        {
            let first_rows = self.body(&mut left.clone(), &mut None)?;
            self.with_queries[level].queries.push(entry(first_rows, None));
        }
        let names = self.query(&mut named.query)?;
        let is_recursion = self.with_queries[level].queries.len() > index;
        self.with_queries[level].queries.truncate(index);
        // A part that is planned alone must see the same random values as the rest.
        if self.sources.has_inner_queries
            && !is_recursion
            && any_expr(&named.query, |expr| is_volatile(expr, self.state))
            && let Answer::Table(stored) = self.ask(named.query.clone(), Request::Table, true)?
        {
            named.query = select_from("*", table(stored))?;
        }
        self.with_queries[level].queries.push(entry(names, Some(named.clone())));
        Ok(())
    }

    fn body(&mut self, body: &mut SetExpr, order_by: &mut Option<OrderBy>) -> Result<Vec<String>> {
        let names = match body {
            SetExpr::Select(select) => return self.select(select, order_by),
            SetExpr::Query(query) => self.query(query)?,
            SetExpr::SetOperation { left, right, set_quantifier, .. } => {
                let mut names = self.body(left, &mut None)?;
                let mut right_names = self.body(right, &mut None)?;
                if matches!(
                    set_quantifier,
                    SetQuantifier::ByName | SetQuantifier::AllByName | SetQuantifier::DistinctByName
                ) {
                    if let Some(items) = matching_items(&mut right_names, &names)? {
                        let inner = query_of(right.clone());
                        **right = SetExpr::Query(select_from(&items, derived(inner, None))?);
                    }
                    right_names.retain(|name| !names.contains(name));
                    names.append(&mut right_names);
                }
                names
            }
            SetExpr::Values(values) => {
                self.expressions(values)?;
                (1..=values.rows.first().map_or(0, |row| row.len()))
                    .map(|index| format!("column{index}"))
                    .collect()
            }
            _ => Vec::new(),
        };
        order_by_all(order_by, &names, names.len());
        self.within(vec![Relation::unnamed(names.clone())], |this| this.expressions(order_by))?;
        Ok(names)
    }

    fn select(&mut self, select: &mut Select, order_by: &mut Option<OrderBy>) -> Result<Vec<String>> {
        if let Some(into) = &mut select.into {
            respell_table(self.state, &mut into.name)?;
        }
        let tables = self.from(&mut select.from)?;
        let names_by_item = self.within(tables.clone(), |this| {
            this.expand_select_list(select)?;
            this.expressions(&mut select.selection)?;
            name_clashing_items(&mut select.projection, &tables);
            this.expressions(&mut select.projection)?;
            let names = select.projection.iter_mut().map(|item| item_names(item, &tables));
            names.collect::<Result<Vec<_>>>()
        })?;
        let names = names_by_item.concat();
        if all_key(order_by).is_some() && !columns(&tables).any(|name| same_name(name, "all")) {
            let mut count = 0;
            for item in &select.projection {
                let star =
                    item_expr(item).is_none().then(|| self.schema_of(item.clone(), &select.from, false));
                count += star.transpose()?.flatten().map_or(1, |schema| schema.fields().len());
            }
            order_by_all(order_by, &names, count);
        }
        // A key that is only a name means a column of the result, where there is one.
        if let Some(OrderBy { kind: OrderByKind::Expressions(keys), .. }) = order_by {
            for key in keys {
                if let Expr::Identifier(name) = &mut key.expr {
                    respell(name, names.iter().map(String::as_str))?;
                }
            }
        }
        let aliases = select.projection.iter().filter_map(|item| match item {
            SelectItem::ExprWithAlias { alias, .. } => Some(alias.value.clone()),
            _ => None,
        });
        let aliases = vec![Relation::unnamed(aliases.collect())];
        // As in DataFusion: a column hides an alias in GROUP BY, and an alias hides a column after it.
        self.within(aliases.clone(), |this| {
            this.within(tables.clone(), |this| this.expressions(&mut select.group_by))
        })?;
        self.within(tables.clone(), |this| {
            this.within(aliases, |this| {
                this.expressions_after_grouping(&mut select.having)?;
                this.expressions_after_grouping(&mut select.qualify)?;
                this.expressions_after_grouping(&mut select.distinct)?;
                this.expressions_after_grouping(order_by)
            })
        })?;
        if let Some(OrderBy { kind: OrderByKind::Expressions(keys), .. }) = order_by {
            for key in keys {
                if let Expr::Identifier(name) = &key.expr
                    && columns(&tables).filter(|column| *column == name.value).count() > 1
                    && names.iter().filter(|other| **other == name.value).count() == 1
                    && let Some(item) = names_by_item.iter().position(|names| names.contains(&name.value))
                    && let Some(column) = order_names::with_table(&select.projection[item], name)
                {
                    key.expr = column;
                }
            }
        }
        keys_beside_sets::write_as_sets(select);
        repeated_keys::write_sets(&mut select.group_by);
        cast_names::make_unique(select, order_by, &columns(&tables).collect::<Vec<_>>(), self.state);
        Ok(names)
    }
}

/// The key of `ORDER BY ALL`, which the parser takes for a column.
fn all_key(order_by: &mut Option<OrderBy>) -> Option<&mut Vec<OrderByExpr>> {
    let OrderByKind::Expressions(keys) = &mut order_by.as_mut()?.kind else { return None };
    matches!(&keys[..], [OrderByExpr { expr: Expr::Identifier(word), .. }] if word.quote_style.is_none() && same_name(&word.value, "all"))
        .then_some(keys)
}

/// Replaces `ALL` with the positions of `count` columns, unless one of `names` is that word.
fn order_by_all(order_by: &mut Option<OrderBy>, names: &[String], count: usize) {
    if let Some(keys) = all_key(order_by).filter(|_| !names.iter().any(|name| same_name(name, "all"))) {
        *keys =
            (1..=count).map(|position| OrderByExpr { expr: number(position), ..keys[0].clone() }).collect();
    }
}
