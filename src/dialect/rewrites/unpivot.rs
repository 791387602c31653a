//! `UNPIVOT`, as lists of the columns' names and values that are unnested side by side.

use datafusion::arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, ExprWithAlias, Ident, NullInclusion, Query, SelectItem, Spanned, TableFactor,
};

use super::stars::chosen_columns;
use crate::dialect::build::{call, column, combined, list, named, select_with, star, text};
use crate::dialect::search::without_brackets;
use crate::dialect::spelling::{spelling, suggestion};
use crate::dialect::syntax::{derived, error_at};
use crate::functions::describe;

/// `source UNPIVOT (values FOR name IN (sets))`, where `source` has `fields`.
pub fn query(
    source: TableFactor,
    fields: &Fields,
    (values, name, sets): (&Expr, &Ident, &[ExprWithAlias]),
    nulls: Option<&NullInclusion>,
) -> Result<Box<Query>> {
    let values = names_in(values)?;
    let all_names: Vec<_> = fields.iter().map(|field| field.name().clone()).collect();
    // For each row that is made, its name and its columns.
    let mut rows: Vec<(String, Vec<&Field>)> = Vec::new();
    for ExprWithAlias { expr, alias } in sets {
        let sets = match chosen_columns(expr, &all_names)? {
            Some(chosen) => chosen.into_iter().map(|name| vec![Ident::new(name)]).collect(),
            None => vec![names_in(expr)?],
        };
        for set in sets {
            if set.len() != values.len() {
                return Err(error_at(
                    expr.span(),
                    format!("UNPIVOT: {expr} must have {} columns, one for each value", values.len()),
                ));
            }
            let columns = set.iter().map(|name| field_named(fields, name)).collect::<Result<Vec<_>>>()?;
            let joined = || columns.iter().map(|field| field.name().as_str()).collect::<Vec<_>>().join("_");
            rows.push((alias.as_ref().map_or_else(joined, |alias| alias.value.clone()), columns));
        }
    }
    let used: foldhash::HashSet<_> =
        rows.iter().flat_map(|(_, columns)| columns).map(|field| field.name()).collect();
    let kept = all_names.iter().filter(|name| !used.contains(name));
    let mut items: Vec<_> = kept.map(|name| SelectItem::UnnamedExpr(column(name))).collect();
    items.push(named(call("unnest", [list(rows.iter().map(|(name, _)| text(name)))]), &name.value));
    for (index, value) in values.iter().enumerate() {
        let columns: Vec<_> = rows.iter().map(|(_, columns)| columns[index]).collect();
        check_types(&columns, value)?;
        items.push(named(
            call("unnest", [list(columns.iter().map(|field| column(field.name())))]),
            &value.value,
        ));
    }
    let known = values.iter().map(|value| Expr::IsNotNull(Box::new(column(&value.value))));
    let condition =
        combined(&BinaryOperator::Or, known).filter(|_| nulls != Some(&NullInclusion::IncludeNulls));
    select_with(vec![star()], derived(select_with(items, source, |_| {})?, None), |select| {
        select.selection = condition
    })
}

/// `a` or `(a, b)`
fn names_in(expr: &Expr) -> Result<Vec<Ident>> {
    match without_brackets(expr) {
        Expr::Identifier(name) => Ok(vec![name.clone()]),
        Expr::CompoundIdentifier(parts) => Ok(parts.last().cloned().into_iter().collect()),
        Expr::Value(literal) if let Some(name) = literal.clone().into_string() => {
            Ok(vec![Ident::with_span(literal.span, name)])
        }
        Expr::Tuple(names) => Ok(names.iter().map(names_in).collect::<Result<Vec<_>>>()?.concat()),
        other => Err(error_at(
            other.span(),
            format!("UNPIVOT takes the names of columns, not {other}; compute it in a subquery"),
        )),
    }
}

fn field_named<'a>(fields: &'a Fields, name: &Ident) -> Result<&'a Field> {
    let names = || fields.iter().map(|field| field.name().as_str());
    match spelling(&name.value, names())?.and_then(|found| fields.find(found)) {
        Some((_, field)) => Ok(field),
        None => Err(error_at(
            name.span,
            format!("no column named {}{}", name.value, suggestion(&name.value, names())),
        )),
    }
}

/// DataFusion would convert text to the other columns' type, or fail on some row.
fn check_types(columns: &[&Field], value: &Ident) -> Result<()> {
    let is_text = |field: &&&Field| describe(field.data_type()) == describe(&DataType::Utf8);
    let other = columns.iter().find(|field| !is_text(field) && !field.data_type().is_null());
    let Some((text, other)) = columns.iter().find(is_text).zip(other) else { return Ok(()) };
    let fault = format!(
        "UNPIVOT: {} is text and {} is {}; cast them to one type in a subquery",
        text.name(),
        other.name(),
        describe(other.data_type())
    );
    Err(error_at(value.span, fault))
}
