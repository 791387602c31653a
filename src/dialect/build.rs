//! Builds the parts of syntax trees that rewrites put in place of the user's.

use std::ops::ControlFlow;

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, Query, Select,
    SelectItem, SetExpr, TableFactor, TableWithJoins, Value, ValueWithSpan, visit_expressions_mut,
};

use super::syntax::{parser_of, select_from, table};

/// The expression `sql`, with `parts` in place of `$1`, `$2` and so on.
pub fn template<const N: usize>(sql: &str, parts: [Expr; N]) -> Result<Expr> {
    let mut expr = parser_of(sql)?.parse_expr()?;
    let _ = visit_expressions_mut(&mut expr, |expr| {
        if let Expr::Value(ValueWithSpan { value: Value::Placeholder(name), .. }) = expr
            && let Some(part) = name[1..].parse().ok().and_then(|number: usize| parts.get(number - 1))
        {
            *expr = part.clone();
        }
        ControlFlow::<()>::Continue(())
    });
    Ok(expr)
}

/// `SELECT items FROM source`, with whatever `finish` adds.
pub fn select_with(
    items: Vec<SelectItem>,
    source: TableFactor,
    finish: impl FnOnce(&mut Select),
) -> Result<Box<Query>> {
    let mut query = select_from("*", source)?;
    if let SetExpr::Select(select) = &mut *query.body {
        select.projection = items;
        finish(select);
    }
    Ok(query)
}

pub fn ident(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

pub fn column(name: &str) -> Expr {
    Expr::Identifier(ident(name))
}

pub fn text(value: &str) -> Expr {
    Expr::value(Value::SingleQuotedString(value.to_owned()))
}

pub fn number(value: impl ToString) -> Expr {
    Expr::value(Value::Number(value.to_string(), false))
}

pub fn list(items: impl IntoIterator<Item = Expr>) -> Expr {
    Expr::Array(ast::Array { elem: items.into_iter().collect(), named: false })
}

pub fn named(expr: Expr, name: &str) -> SelectItem {
    SelectItem::ExprWithAlias { expr, alias: ident(name) }
}

pub fn star() -> SelectItem {
    SelectItem::Wildcard(ast::WildcardAdditionalOptions::default())
}

pub fn unnamed_argument(expr: Expr) -> FunctionArg {
    FunctionArg::Unnamed(FunctionArgExpr::Expr(expr))
}

/// `function(arguments)`
pub fn call(function: &str, arguments: impl IntoIterator<Item = Expr>) -> Expr {
    Expr::Function(ast::Function {
        name: Ident::new(function).into(),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args: FunctionArguments::List(ast::FunctionArgumentList {
            duplicate_treatment: None,
            args: arguments.into_iter().map(unnamed_argument).collect(),
            clauses: Vec::new(),
        }),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

/// Joins `conditions` by `AND` or `OR`.
pub fn combined(op: &BinaryOperator, conditions: impl IntoIterator<Item = Expr>) -> Option<Expr> {
    let bracketed = conditions.into_iter().map(|condition| Expr::Nested(Box::new(condition)));
    bracketed.reduce(|left, right| Expr::BinaryOp {
        left: Box::new(left),
        op: op.clone(),
        right: Box::new(right),
    })
}

/// `(tables)`, which keep their own names.
pub fn nested(tables: TableWithJoins) -> TableFactor {
    match tables.joins.is_empty() {
        true => tables.relation,
        false => TableFactor::NestedJoin { table_with_joins: Box::new(tables), alias: None },
    }
}

/// The tables of a `FROM` list as one chain of joins.
pub fn cross_joined(from: impl IntoIterator<Item = TableWithJoins>) -> Option<TableWithJoins> {
    from.into_iter().reduce(|mut left, right| {
        let join_operator = ast::JoinOperator::CrossJoin(ast::JoinConstraint::None);
        left.joins.push(ast::Join { relation: nested(right), global: false, join_operator });
        left
    })
}

pub fn ascending(expr: Expr) -> ast::OrderByExpr {
    ast::OrderByExpr { expr, options: ast::OrderByOptions::default(), with_fill: None }
}

/// Gives `query` an `ORDER BY key LIMIT count`.
pub fn first_rows(mut query: Box<Query>, key: Expr, count: Expr) -> Box<Query> {
    query.order_by =
        Some(ast::OrderBy { kind: ast::OrderByKind::Expressions(vec![ascending(key)]), interpolate: None });
    query.limit_clause =
        Some(ast::LimitClause::LimitOffset { limit: Some(count), offset: None, limit_by: Vec::new() });
    query
}

/// `SELECT items FROM from`
pub fn select_over(items: Vec<SelectItem>, from: Vec<TableWithJoins>) -> Result<Box<Query>> {
    select_with(items, table(ident("").into()), |select| select.from = from)
}

/// `function(arguments)`, after `FROM`.
pub fn table_call(function: ast::ObjectName, arguments: Vec<FunctionArg>) -> TableFactor {
    let mut factor = table(function);
    if let TableFactor::Table { args, .. } = &mut factor {
        *args = Some(ast::TableFunctionArgs { args: arguments, settings: None });
    }
    factor
}
