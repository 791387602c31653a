//! Other spellings of clauses and joins that DataFusion has.

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    Expr, Ident, JoinConstraint, JoinOperator, LimitClause, OrderBy, OrderByKind, Query, Select, SetExpr,
    SetOperator, Spanned, TableFactor, TableFunctionArgs, TableWithJoins, TopQuantity, Value,
};

use crate::dialect::build::{ascending, number, unnamed_argument};
use crate::dialect::spelling::same_name;
use crate::dialect::syntax::{error_at, last_part, parts_mut};

/// `FETCH FIRST` and `TOP` become `LIMIT`. `SORT BY` and `CLUSTER BY` sort each partition, which `ORDER BY` does too.
pub fn query(query: &mut Query) -> Result<()> {
    let mut limit = None;
    if let Some(fetch) = query.fetch.take() {
        limit = Some((fetch.quantity.unwrap_or_else(|| number(1)), fetch.percent || fetch.with_ties));
    }
    if let SetExpr::Select(select) = &mut *query.body {
        if limit.is_none()
            && let Some(top) = select.top.take()
        {
            let count = match top.quantity {
                Some(TopQuantity::Expr(count)) => count,
                Some(TopQuantity::Constant(count)) => number(count),
                None => number(1),
            };
            limit = Some((count, top.percent || top.with_ties));
        }
        let keys: Vec<_> =
            select.cluster_by.drain(..).map(ascending).chain(select.sort_by.drain(..)).collect();
        if query.order_by.is_none() && !keys.is_empty() {
            query.order_by = Some(OrderBy { kind: OrderByKind::Expressions(keys), interpolate: None });
        }
    }
    set_operators(&mut query.body);
    let Some((count, is_relative)) = limit else { return Ok(()) };
    let empty = LimitClause::LimitOffset { limit: None, offset: None, limit_by: Vec::new() };
    match query.limit_clause.get_or_insert(empty) {
        LimitClause::LimitOffset { limit: limit @ None, .. } if !is_relative => *limit = Some(count),
        _ => {
            let fault = "FETCH and TOP take a number of rows, with no PERCENT, WITH TIES or LIMIT; \
                         use QUALIFY rank() OVER (ORDER BY ...) <= n";
            return Err(error_at(count.span(), fault.to_owned()));
        }
    }
    Ok(())
}

fn set_operators(body: &mut SetExpr) {
    if let SetExpr::SetOperation { op, left, right, .. } = body {
        if *op == SetOperator::Minus {
            *op = SetOperator::Except;
        }
        set_operators(left);
        set_operators(right);
    }
}

pub fn select(select: &mut Select) -> Result<()> {
    // It only chooses the partition of each row.
    select.distribute_by.clear();
    select.from.iter_mut().try_for_each(joins)
}

fn joins(tables: &mut TableWithJoins) -> Result<()> {
    for join in &mut tables.joins {
        use JoinOperator::*;
        join.join_operator = match &join.join_operator {
            Semi(on) => LeftSemi(on.clone()),
            Anti(on) => LeftAnti(on.clone()),
            CrossApply | OuterApply | StraightJoin(_) | ArrayJoin | LeftArrayJoin | InnerArrayJoin => {
                let fault = "this kind of join is not supported; use JOIN ... ON, or CROSS JOIN unnest(list)";
                return Err(error_at(join.relation.span(), fault.to_owned()));
            }
            CrossJoin(on) if *on != JoinConstraint::None => Inner(on.clone()),
            _ => continue,
        };
    }
    Ok(())
}

/// Also turns Spark's ``parquet.`path` `` into a call of its reader.
pub fn table(factor: &mut TableFactor, state: &SessionState) -> Result<()> {
    match factor {
        TableFactor::NestedJoin { table_with_joins, .. } => joins(table_with_joins)?,
        TableFactor::Table { name, args: args @ None, .. } => {
            let is_schema = |name: &str| {
                let catalog = state.catalog_list().catalog(&state.config_options().catalog.default_catalog);
                catalog.is_some_and(|catalog| {
                    catalog.schema_names().iter().any(|schema| same_name(schema, name))
                })
            };
            let path = last_part(name).filter(|path| path.quote_style.is_some()).cloned();
            if let ([format, _], Some(path)) = (&parts_mut(name)[..], path)
                && let reader = format!("read_{}", format.value.to_lowercase())
                && state.table_functions().contains_key(&reader)
                && !is_schema(&format.value)
            {
                let path = Expr::Value(Value::SingleQuotedString(path.value).with_span(path.span));
                *args = Some(TableFunctionArgs { args: vec![unnamed_argument(path)], settings: None });
                *name = Ident::with_span(format.span, reader).into();
            }
        }
        _ => {}
    }
    Ok(())
}
