//! Walks a query, keeping track of the columns in scope.

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    ExcludeSelectItem, Expr, FunctionArg, FunctionArgExpr, Ident, JoinConstraint, JoinOperator,
    NamedWindowExpr, ObjectName, OrderBy, Query, Select, SelectItem, SelectItemQualifiedWildcardKind,
    SetExpr, SetQuantifier, TableAlias, TableFactor, TableWithJoins, WildcardAdditionalOptions,
};

use super::scope::{Relation, Scope, columns, respell_qualifier};
use super::sources::{Sources, respell_table};
use crate::dialect::spelling::{respell, spelling};
use crate::dialect::syntax::{alias, derived, error_at, parts_mut, query_of, quoted, select_from};
use crate::dialect::upstream::parser::star_pattern;
use crate::dialect::upstream::parser::subquery_names::SubqueryNames;

pub struct Resolver<'a> {
    pub state: &'a SessionState,
    pub sources: &'a Sources,
    /// The last is the innermost.
    pub scopes: Vec<Scope>,
    /// For each query that is open, those that its `WITH` names. The last is the innermost.
    with_queries: Vec<Vec<Relation>>,
    pub subqueries: SubqueryNames,
}

impl<'a> Resolver<'a> {
    pub fn new(state: &'a SessionState, sources: &'a Sources) -> Self {
        Self {
            state,
            sources,
            scopes: Vec::new(),
            with_queries: Vec::new(),
            subqueries: SubqueryNames::default(),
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
        let level = self.with_queries.len();
        self.with_queries.push(Vec::new());
        if let Some(with) = &mut query.with {
            for named in &mut with.cte_tables {
                let index = self.with_queries[level].len();
                if let (true, SetExpr::SetOperation { left, .. }) = (with.recursive, &*named.query.body) {
                    let first_rows = self.body(&mut left.clone(), &mut None)?;
                    self.with_queries[level].push(aliased(Relation::unnamed(first_rows), Some(&named.alias)));
                }
                let names = self.query(&mut named.query)?;
                self.with_queries[level].truncate(index);
                self.with_queries[level].push(aliased(Relation::unnamed(names), Some(&named.alias)));
            }
        }
        let names = self.body(&mut query.body, &mut query.order_by)?;
        self.expressions(&mut query.limit_clause)?;
        self.within(vec![Relation::unnamed(names.clone())], |this| {
            this.expressions(&mut query.pipe_operators)
        })?;
        self.with_queries.truncate(level);
        Ok(names)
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
        self.within(vec![Relation::unnamed(names.clone())], |this| this.expressions(order_by))?;
        Ok(names)
    }

    fn select(&mut self, select: &mut Select, order_by: &mut Option<OrderBy>) -> Result<Vec<String>> {
        if let Some(into) = &mut select.into {
            respell_table(self.state, &mut into.name)?;
        }
        for window in &mut select.named_window {
            window.0.value = window.0.value.to_lowercase();
            if let NamedWindowExpr::NamedWindow(other) = &mut window.1 {
                other.value = other.value.to_lowercase();
            }
        }
        let tables = self.from(&mut select.from)?;
        let names = self.within(tables.clone(), |this| {
            this.expressions(&mut select.selection)?;
            this.expressions(&mut select.named_window)?;
            this.expressions(&mut select.projection)?;
            let names = select.projection.iter_mut().map(|item| item_names(item, &tables));
            Ok(names.collect::<Result<Vec<_>>>()?.concat())
        })?;
        let aliases = select.projection.iter().filter_map(|item| match item {
            SelectItem::ExprWithAlias { alias, .. } => Some(alias.value.clone()),
            _ => None,
        });
        let aliases = vec![Relation::unnamed(aliases.collect())];
        // As in DataFusion: a column hides an alias in GROUP BY, and an alias hides a column after it.
        self.within(aliases.clone(), |this| {
            this.within(tables.clone(), |this| this.expressions(&mut select.group_by))
        })?;
        self.within(tables, |this| {
            this.within(aliases, |this| {
                this.expressions_after_grouping(&mut select.having)?;
                this.expressions_after_grouping(&mut select.qualify)?;
                this.expressions_after_grouping(&mut select.distinct)?;
                this.expressions_after_grouping(order_by)
            })
        })?;
        Ok(names)
    }

    pub fn from(&mut self, from: &mut [TableWithJoins]) -> Result<Scope> {
        let mut scope = Scope::new();
        for TableWithJoins { relation, joins } in from {
            let first = scope.len();
            scope.extend(self.factor(relation, &scope)?);
            for join in joins {
                let mut right = self.factor(&mut join.relation, &scope)?;
                let left = &scope[first..];
                let keys: Vec<String> = match constraint(&mut join.join_operator) {
                    Some(JoinConstraint::Natural) => columns(left).map(str::to_owned).collect(),
                    Some(JoinConstraint::Using(keys)) => {
                        let keys = keys.iter_mut().flat_map(parts_mut);
                        keys.map(|key| respell(key, columns(left)).map(|_| key.value.clone()))
                            .collect::<Result<_>>()?
                    }
                    _ => Vec::new(),
                };
                if let [relation] = &mut right[..]
                    && let Some(items) = matching_items(&mut relation.columns, &keys)?
                {
                    // Without a name, its key would clash with the other side's.
                    let name =
                        Some(alias(relation.name.last().unwrap_or(&format!("(table {})", scope.len()))));
                    join.relation = derived(select_from(&items, join.relation.clone())?, name);
                }
                scope.extend(right);
                if let Some(JoinConstraint::On(condition)) = constraint(&mut join.join_operator) {
                    self.within(scope[first..].to_vec(), |this| this.expressions(condition))?;
                }
            }
        }
        Ok(scope)
    }

    /// The innermost `WITH` query that `name` stands for. `name` gets its spelling.
    fn with_query(&self, name: &mut Ident) -> Result<Option<&Relation>> {
        for queries in self.with_queries.iter().rev() {
            if respell(name, queries.iter().map(|query| query.name[0].as_str()))? {
                return Ok(queries.iter().rfind(|query| query.name[0] == name.value));
            }
        }
        Ok(None)
    }

    /// A table function sees only the catalog, so it would read the table that a `WITH` query hides.
    fn check_table_argument(&self, function: &ObjectName, arguments: &[FunctionArg]) -> Result<()> {
        let function = function.to_string().to_lowercase();
        let takes_path = function.starts_with("read_") || function.starts_with("sniff_");
        let Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(first))) = arguments.first() else {
            return Ok(());
        };
        let mut name = match first {
            Expr::Identifier(name) => name.clone(),
            Expr::Value(text) if !takes_path => {
                Ident::with_span(text.span, text.clone().into_string().unwrap_or_default())
            }
            _ => return Ok(()),
        };
        if self.with_query(&mut name)?.is_none() {
            return Ok(());
        }
        let fault =
            format!("{function}: cannot read the WITH query {}; store it with CREATE VIEW first", name.value);
        Err(error_at(name.span, fault))
    }

    /// `before` has the tables to the left, which a lateral one can see.
    fn factor(&mut self, factor: &mut TableFactor, before: &Scope) -> Result<Scope> {
        let (relation, alias) = match factor {
            TableFactor::Table { name, args, alias, .. } => {
                if let ([table], None) = (&mut parts_mut(name)[..], &args)
                    && table.quote_style != Some('\'')
                    && let Some(query) = self.with_query(table)?
                {
                    return Ok(vec![aliased(query.clone(), alias.as_ref())]);
                }
                if let Some(arguments) = args {
                    self.check_table_argument(name, &arguments.args)?;
                }
                let Some(source) = self.sources.find(name, args) else { return Ok(Vec::new()) };
                // Part by part, which keeps each one's position in the text.
                for (part, spelled) in parts_mut(name).into_iter().zip(parts_mut(&mut source.name.clone())) {
                    *part = Ident { span: part.span, ..spelled.clone() };
                }
                let schema = source.plan.schema();
                let name = schema
                    .iter()
                    .find_map(|(table, _)| table.map(|table| table.to_vec()))
                    .unwrap_or_default();
                (
                    Relation {
                        name,
                        columns: schema.fields().iter().map(|field| field.name().clone()).collect(),
                    },
                    alias,
                )
            }
            TableFactor::Derived { lateral, subquery, alias, .. } => {
                let visible = if *lateral { before.clone() } else { Scope::new() };
                (Relation::unnamed(self.within(visible, |this| this.query(subquery))?), alias)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let inner = self.from(std::slice::from_mut(table_with_joins))?;
                if alias.is_none() {
                    return Ok(inner);
                }
                (Relation::unnamed(columns(&inner).map(str::to_owned).collect()), alias)
            }
            TableFactor::UNNEST { array_exprs, alias, .. } => {
                self.within(before.clone(), |this| this.expressions(array_exprs))?;
                (Relation::default(), alias)
            }
            _ => return Ok(Vec::new()),
        };
        Ok(vec![aliased(relation, alias.as_ref())])
    }
}

fn aliased(relation: Relation, alias: Option<&TableAlias>) -> Relation {
    let Some(TableAlias { name, columns, .. }) = alias else { return relation };
    let renamed = columns.iter().map(|column| column.name.value.clone()).collect();
    Relation {
        name: vec![name.value.clone()],
        columns: if columns.is_empty() { relation.columns } else { renamed },
    }
}

fn constraint(join: &mut JoinOperator) -> Option<&mut JoinConstraint> {
    use JoinOperator::*;
    match join {
        Join(on) | Inner(on) | Left(on) | LeftOuter(on) | Right(on) | RightOuter(on) | FullOuter(on)
        | LeftSemi(on) | RightSemi(on) | LeftAnti(on) | RightAnti(on) => Some(on),
        _ => None,
    }
}

/// Respells those of `names` that are among `wanted` in another case, and returns a select list that does so.
///
/// `USING`, `NATURAL` and `BY NAME` pair columns by their exact names.
fn matching_items(names: &mut [String], wanted: &[String]) -> Result<Option<String>> {
    let (mut renamed, mut replaced) = (Vec::new(), Vec::new());
    for new in wanted {
        let old = spelling(new, names.iter().map(String::as_str))?.map(str::to_owned);
        if let Some(old) = old.filter(|old| !wanted.contains(old)) {
            renamed.push(format!("{} AS {}", quoted(&old), quoted(new)));
            replaced.push(quoted(&old));
            names.iter_mut().filter(|name| **name == old).for_each(|name| name.clone_from(new));
        }
    }
    Ok((!renamed.is_empty()).then(|| format!("{}, * EXCLUDE ({})", renamed.join(", "), replaced.join(", "))))
}

/// The names of the columns that a select item gives. An unnamed expression's is only close to the planner's.
fn item_names(item: &mut SelectItem, tables: &Scope) -> Result<Vec<String>> {
    Ok(match item {
        SelectItem::ExprWithAlias { alias, .. } => vec![alias.value.clone()],
        SelectItem::UnnamedExpr(expr) => vec![expression_name(expr)],
        SelectItem::Wildcard(options) => wildcard_names(options, tables)?,
        SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), options) => {
            let relation = respell_qualifier(&mut parts_mut(table), tables)?;
            wildcard_names(options, relation.map_or(&[], std::slice::from_ref))?
        }
        _ => Vec::new(),
    })
}

fn expression_name(expr: &Expr) -> String {
    match expr {
        Expr::Identifier(name) => name.value.clone(),
        Expr::CompoundIdentifier(parts) => parts.last().map(|name| name.value.clone()).unwrap_or_default(),
        Expr::Nested(inner) => expression_name(inner),
        _ => expr.to_string().to_lowercase(),
    }
}

fn wildcard_names(options: &mut WildcardAdditionalOptions, tables: &[Relation]) -> Result<Vec<String>> {
    star_pattern::check(options)?;
    let mut left_out: Vec<&mut Ident> = match &mut options.opt_exclude {
        Some(ExcludeSelectItem::Single(name)) => parts_mut(name).pop().into_iter().collect(),
        Some(ExcludeSelectItem::Multiple(names)) => {
            names.iter_mut().filter_map(|name| parts_mut(name).pop()).collect()
        }
        None => Vec::new(),
    };
    if let Some(except) = &mut options.opt_except {
        left_out.extend(std::iter::once(&mut except.first_element).chain(&mut except.additional_elements));
    }
    for name in &mut left_out {
        respell(name, columns(tables))?;
    }
    for item in options.opt_replace.iter_mut().flat_map(|replace| &mut replace.items) {
        respell(&mut item.column_name, columns(tables))?;
    }
    let kept = columns(tables).filter(|column| left_out.iter().all(|name| name.value != *column));
    Ok(kept.map(str::to_owned).collect())
}
