//! Finds the generators after `FROM`, and puts each at the end of a chain of joins.

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    Expr, FunctionArg, Ident, ObjectName, Query, SelectItem, SetExpr, Spanned, TableAlias,
    TableAliasColumnDef, TableFactor, TableWithJoins,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::generators::{JSON_TUPLE, ONE_ROW, SPARK_GENERATORS};
use crate::dialect::build::{cross_joined, table_call, unnamed_argument};
use crate::dialect::search::{
    as_call, find_own, is_aggregate, is_subquery, is_unnest, is_window, item_expr, lower_name, reads_column,
};
use crate::dialect::syntax::{alias, error_at};

const SERIES: [&str; 2] = ["range", "generate_series"];

/// Leaves `TableFactor::Function` to mean a generator, however it was written, and nothing else.
pub fn recognise(factor: &mut TableFactor, state: &SessionState) -> Result<()> {
    let function = |name: ObjectName, args, with_ordinality, alias: &Option<TableAlias>| {
        TableFactor::Function { lateral: true, name, args, with_ordinality, alias: alias.clone() }
    };
    let is_generator = |name: &ObjectName, arguments: &Vec<FunctionArg>, with_ordinality: bool| {
        let name = lower_name(name);
        let is_list_function =
            name == "unnest" || name == JSON_TUPLE || SPARK_GENERATORS.contains(&name.as_str());
        (is_list_function && !state.table_functions().contains_key(&name))
            || (SERIES.contains(&name.as_str()) && (with_ordinality || reads_column(arguments)))
    };
    match factor {
        TableFactor::TableFunction { expr: Expr::Function(inner), alias } => {
            let args = as_call(&Expr::Function(inner.clone())).map(|(_, arguments)| arguments.to_vec());
            *factor = function(inner.name.clone(), args.unwrap_or_default(), false, alias);
            return recognise(factor, state);
        }
        TableFactor::UNNEST { with_offset: true, array_exprs, .. } => {
            let fault =
                "WITH OFFSET is not supported; use WITH ORDINALITY, which counts from 1, or posexplode";
            return Err(error_at(array_exprs.first().map_or(Span::empty(), Spanned::span), fault.to_owned()));
        }
        TableFactor::UNNEST { alias, array_exprs, with_ordinality, .. }
            if *with_ordinality || reads_column(array_exprs) =>
        {
            let name = Ident::with_span(array_exprs[0].span(), "unnest").into();
            *factor = function(
                name,
                array_exprs.drain(..).map(unnamed_argument).collect(),
                *with_ordinality,
                alias,
            );
        }
        TableFactor::Table { name, args: Some(given), with_ordinality, alias, sample: None, .. }
            if is_generator(name, &given.args, *with_ordinality) =>
        {
            *factor = function(name.clone(), given.args.clone(), *with_ordinality, alias);
        }
        TableFactor::Function { name, args, with_ordinality, alias, .. }
            if !is_generator(name, args, *with_ordinality) =>
        {
            let mut call = table_call(name.clone(), args.clone());
            if let TableFactor::Table { alias: own_alias, with_ordinality: is_numbered, .. } = &mut call {
                (*own_alias, *is_numbered) = (alias.take(), *with_ordinality);
            }
            *factor = call;
        }
        TableFactor::Derived { lateral: true, subquery, alias: given, sample: None } => {
            if let Some((name, args, names)) = lateral_select(subquery, state) {
                let mut named = given.clone().unwrap_or_else(|| alias(""));
                if named.columns.is_empty() {
                    named.columns =
                        names.into_iter().map(|name| TableAliasColumnDef { name, data_type: None }).collect();
                }
                *factor = function(name, args, false, &Some(named));
            }
        }
        _ => {}
    }
    Ok(())
}

/// The function, arguments and column names that stand for `LATERAL (SELECT ...)`, if that is only a select list.
fn lateral_select(query: &Query, state: &SessionState) -> Option<(ObjectName, Vec<FunctionArg>, Vec<Ident>)> {
    let SetExpr::Select(select) = &*query.body else { return None };
    let items = &select.projection;
    let written: Vec<_> = items.iter().map(ToString::to_string).collect();
    if !select.from.is_empty()
        || query.to_string() != format!("SELECT {}", written.join(", "))
        || !reads_column(items)
    {
        return None;
    }
    let names = |item: &SelectItem| match item {
        SelectItem::ExprWithAlias { alias, .. } => vec![alias.clone()],
        SelectItem::ExprWithAliases { aliases, .. } => aliases.clone(),
        other => vec![Ident::new(other.to_string())],
    };
    let is_generator = |expr: &Expr| {
        is_unnest(expr) || as_call(expr).is_some_and(|(name, _)| SPARK_GENERATORS.contains(&name.as_str()))
    };
    if let [item] = &items[..]
        && let Some(expr @ Expr::Function(function)) = item_expr(item).filter(|expr| is_generator(expr))
    {
        let names = if matches!(item, SelectItem::UnnamedExpr(_)) { Vec::new() } else { names(item) };
        return Some((function.name.clone(), as_call(expr)?.1.to_vec(), names));
    }
    if find_own(items, |expr| {
        is_generator(expr) || is_aggregate(expr, state) || is_window(expr) || is_subquery(expr)
    })
    .is_some()
    {
        return None;
    }
    let values =
        items.iter().map(|item| item_expr(item).cloned().map(unnamed_argument)).collect::<Option<_>>()?;
    Some((Ident::new(ONE_ROW).into(), values, items.iter().flat_map(names).collect()))
}

/// Turns `FROM a, b, explode(a.x)` into one chain of joins, so that all that a generator can read is to its left.
pub fn join_to_left_tables(from: &mut Vec<TableWithJoins>) {
    let has_generator = |tables: &TableWithJoins| {
        let mut factors = tables.joins.iter().map(|join| &join.relation).chain([&tables.relation]);
        factors.any(|factor| matches!(factor, TableFactor::Function { .. }))
    };
    while let Some(index) = (1..from.len()).find(|index| has_generator(&from[*index])) {
        let joins = std::mem::take(&mut from[index].joins);
        let chain = cross_joined(from.drain(..=index)).map(|mut chain| {
            chain.joins.extend(joins);
            chain
        });
        from.splice(..0, chain);
    }
}
