//! `PIVOT`, as a `GROUP BY` with a filtered aggregate for each new column.
//!
//! The clause after a table gives Spark's names and values, and the statement gives DuckDB's.

use std::ops::ControlFlow;

use datafusion::arrow::datatypes::Fields;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, ExprWithAlias, GroupByExpr, PivotValueSource, Query, SelectItem, SetExpr, Spanned,
    TableAlias, TableAliasColumnDef, TableFactor, Value, visit_expressions_mut,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use crate::dialect::build::{
    call, column, combined, first_rows, ident, named, number, select_with, template, text,
};
use crate::dialect::search::{
    any_expr, as_call, is_aggregate, item_expr, lower_name, plain_arguments, without_brackets,
};
use crate::dialect::spelling::same_name;
use crate::dialect::syntax::{alias, derived, error_at, select_from};
use crate::dialect::tokens::{PIVOT_STATEMENT, PIVOT_VALUE};

/// The most columns that one `PIVOT` makes. Each is a test of every row, and planning takes quadratic time.
const MAX_COLUMNS: usize = 1000;

/// The values of one key, or of several that are listed together.
enum Values {
    Listed(Vec<ExprWithAlias>),
    Queried(Box<Query>),
    All,
}

/// The rows of one new column, and the start of its name.
struct Cell {
    name: String,
    conditions: Vec<Expr>,
}

pub struct Pivot {
    pub source: Box<Query>,
    keys: Vec<(Vec<Expr>, Values)>,
    aggregates: Vec<ExprWithAlias>,
    /// By default, the columns that nothing else reads.
    groups: Option<Vec<SelectItem>>,
    default: Option<Expr>,
    is_statement: bool,
    span: Span,
}

impl Pivot {
    pub fn of(factor: &TableFactor) -> Result<Option<Self>> {
        match factor {
            TableFactor::Pivot {
                table,
                aggregate_functions,
                value_column,
                value_source,
                default_on_null,
                ..
            } => {
                let unwrapped = |ExprWithAlias { expr, alias }: &ExprWithAlias| {
                    let inner = as_call(expr)
                        .filter(|(name, _)| name == PIVOT_VALUE)
                        .and_then(|(_, inner)| plain_arguments(inner)?.pop());
                    ExprWithAlias { expr: inner.unwrap_or_else(|| expr.clone()), alias: alias.clone() }
                };
                let keys = match value_source {
                    PivotValueSource::List(values) => {
                        vec![(value_column.clone(), Values::Listed(values.clone()))]
                    }
                    PivotValueSource::Subquery(query) => {
                        vec![(value_column.clone(), Values::Queried(query.clone()))]
                    }
                    PivotValueSource::Any(_) => {
                        value_column.iter().map(|key| (vec![key.clone()], Values::All)).collect()
                    }
                };
                Ok(Some(Self {
                    source: select_from("*", *table.clone())?,
                    keys,
                    aggregates: aggregate_functions.iter().map(unwrapped).collect(),
                    groups: None,
                    default: default_on_null.clone(),
                    is_statement: false,
                    span: value_column.first().map_or(Span::empty(), Spanned::span),
                }))
            }
            TableFactor::Table { name, args: Some(given), .. } if lower_name(name) == PIVOT_STATEMENT => {
                let pivot = plain_arguments(&given.args)
                    .and_then(|queries| Self::of_statement(&queries, name.span()));
                let fault =
                    || error_at(name.span(), "PIVOT takes expressions after ON and USING, not *".to_owned());
                pivot.map(Some).ok_or_else(fault)
            }
            _ => Ok(None),
        }
    }

    fn of_statement(queries: &[Expr], span: Span) -> Option<Self> {
        let [Expr::Subquery(source), keys, aggregates, groups] = queries else { return None };
        let items = |query: &Expr| match query {
            Expr::Subquery(query) if let SetExpr::Select(select) = &*query.body => select.projection.clone(),
            _ => Vec::new(),
        };
        let key = |item: &SelectItem| {
            Some(match item_expr(item)?.clone() {
                Expr::InList { expr, list, negated: false } => (
                    vec![*expr],
                    Values::Listed(
                        list.into_iter().map(|expr| ExprWithAlias { expr, alias: None }).collect(),
                    ),
                ),
                Expr::InSubquery { expr, subquery, negated: false } => {
                    (vec![*expr], Values::Queried(subquery))
                }
                other => (vec![other], Values::All),
            })
        };
        let aggregate = |item: &SelectItem| {
            let alias =
                if let SelectItem::ExprWithAlias { alias, .. } = item { Some(alias.clone()) } else { None };
            Some(ExprWithAlias { expr: item_expr(item)?.clone(), alias })
        };
        Some(Self {
            source: source.clone(),
            keys: items(keys).iter().map(key).collect::<Option<_>>()?,
            aggregates: items(aggregates).iter().map(aggregate).collect::<Option<_>>()?,
            groups: Some(items(groups)).filter(|groups| !matches!(groups[..], [SelectItem::Wildcard(_)])),
            default: None,
            is_statement: true,
            span,
        })
    }

    fn error(&self, fault: &str) -> DataFusionError {
        error_at(self.span, format!("PIVOT: {fault}"))
    }

    /// `texts` runs a query of one column of text.
    fn cells(
        &self,
        source: &TableFactor,
        mut texts: impl FnMut(Box<Query>) -> Result<Vec<String>>,
    ) -> Result<Vec<Cell>> {
        let mut cells = vec![Cell { name: String::new(), conditions: Vec::new() }];
        for (position, (keys, values)) in self.keys.iter().enumerate() {
            let own: Vec<Cell> = match (values, &keys[..]) {
                (Values::Listed(values), _) => {
                    values.iter().map(|value| self.listed(keys, value)).collect::<Result<_>>()?
                }
                (_, [key]) => {
                    let rows = match values {
                        Values::Queried(query) => query.clone(),
                        _ => select_with(vec![SelectItem::UnnamedExpr(key.clone())], source.clone(), |_| {})?,
                    };
                    let cell = |name: String| {
                        let condition = template("CAST($1 AS VARCHAR) = $2", [key.clone(), text(&name)])?;
                        Ok(Cell { name, conditions: vec![condition] })
                    };
                    texts(distinct_texts(rows)?)?.into_iter().map(cell).collect::<Result<_>>()?
                }
                _ => {
                    return Err(
                        self.error("a subquery gives the values of one column; list the values of several")
                    );
                }
            };
            if cells.len() * own.len() * self.aggregates.len() > MAX_COLUMNS {
                return Err(self.error(&format!(
                    "it would make over {MAX_COLUMNS} columns; list the values with IN (...), or use GROUP BY"
                )));
            }
            let join = |left: &Cell, right: &Cell| Cell {
                name: if position == 0 {
                    right.name.clone()
                } else {
                    format!("{}_{}", left.name, right.name)
                },
                conditions: [&left.conditions[..], &right.conditions[..]].concat(),
            };
            cells = cells.iter().flat_map(|left| own.iter().map(|right| join(left, right))).collect();
        }
        Ok(cells)
    }

    fn listed(&self, keys: &[Expr], ExprWithAlias { expr, alias }: &ExprWithAlias) -> Result<Cell> {
        let values = if let Expr::Tuple(values) = expr { &values[..] } else { std::slice::from_ref(expr) };
        if values.len() != keys.len() {
            return Err(self.error(&format!(
                "{expr} must have a value for each of the {} columns after FOR",
                keys.len()
            )));
        }
        let (mut names, mut conditions) = (Vec::new(), Vec::new());
        for (key, value) in keys.iter().zip(values) {
            let value = match without_brackets(value) {
                Expr::Identifier(word) => text(&word.value),
                other => other.clone(),
            };
            names.push(match &value {
                Expr::Value(literal) if let Value::SingleQuotedString(name) = &literal.value => name.clone(),
                Expr::TypedString(typed) => typed.value.clone().into_string().unwrap_or_default(),
                other => other.to_string(),
            });
            conditions.push(Expr::IsNotDistinctFrom(Box::new(key.clone()), Box::new(value)));
        }
        Ok(Cell {
            name: alias.as_ref().map_or_else(|| names.join("_"), |alias| alias.value.clone()),
            conditions,
        })
    }

    /// `source` stands for [`Self::source`], and has `fields`.
    pub fn query(
        &self,
        source: TableFactor,
        fields: &Fields,
        state: &SessionState,
        texts: impl FnMut(Box<Query>) -> Result<Vec<String>>,
    ) -> Result<Box<Query>> {
        let mut items = self.groups.clone().unwrap_or_else(|| {
            let unread = fields.iter().map(|field| field.name()).filter(|name| !self.reads(name));
            unread.map(|name| SelectItem::UnnamedExpr(column(name))).collect()
        });
        let groups = items.iter().filter_map(item_expr).cloned().collect();
        for Cell { name, conditions } in self.cells(&source, texts)? {
            for ExprWithAlias { expr, alias } in &self.aggregates {
                let name = match (alias, self.aggregates.len()) {
                    (Some(alias), count) if count > 1 || self.is_statement => {
                        format!("{name}_{}", alias.value)
                    }
                    (None, 2..) => format!("{name}_{expr}"),
                    _ => name.clone(),
                };
                items.push(named(self.value(expr, &conditions, state)?, &name));
            }
        }
        if items.is_empty() {
            return Err(self.error("it would have no columns, since the table has no values to pivot on"));
        }
        select_with(items, source, |select| select.group_by = GroupByExpr::Expressions(groups, Vec::new()))
    }

    fn reads(&self, name: &str) -> bool {
        let is_named = |expr: &Expr| match expr {
            Expr::Identifier(word) => same_name(&word.value, name),
            Expr::CompoundIdentifier(parts) => parts.iter().any(|part| same_name(&part.value, name)),
            _ => false,
        };
        any_expr(&self.aggregates, is_named) || self.keys.iter().any(|(keys, _)| any_expr(keys, is_named))
    }

    fn value(&self, aggregate: &Expr, conditions: &[Expr], state: &SessionState) -> Result<Expr> {
        let filter = |expr: &mut Expr| {
            if is_aggregate(expr, state)
                && let Expr::Function(call) = expr
            {
                let all = call.filter.take().map(|own| *own).into_iter().chain(conditions.iter().cloned());
                call.filter = combined(&BinaryOperator::And, all).map(Box::new);
            }
            ControlFlow::<()>::Continue(())
        };
        if !any_expr(aggregate, |expr| is_aggregate(expr, state)) {
            return Err(self.error(&format!(
                "{aggregate} is not an aggregate; use one such as sum({aggregate}) or max({aggregate})"
            )));
        }
        let mut value = aggregate.clone();
        // Spark gives NULL where there is no row, even for a count.
        let is_null_for_no_rows =
            as_call(&value).is_some_and(|(name, _)| ["sum", "avg", "min", "max"].contains(&name.as_str()));
        if !self.is_statement && !is_null_for_no_rows {
            value = template("CASE WHEN count(*) > 0 THEN $1 END", [value])?;
        }
        let _ = visit_expressions_mut(&mut value, filter);
        Ok(self.default.iter().fold(value, |value, default| call("coalesce", [value, default.clone()])))
    }
}

/// The distinct values of the one column of `rows` as text, in DuckDB's order, and one more than the limit allows.
fn distinct_texts(rows: Box<Query>) -> Result<Box<Query>> {
    let key = TableAliasColumnDef { name: ident("key"), data_type: None };
    let source = derived(rows, Some(TableAlias { columns: vec![key], ..alias("keys") }));
    let values = select_from("DISTINCT CAST(key AS VARCHAR) AS value", source)?;
    let (items, is_known) =
        (vec![SelectItem::UnnamedExpr(column("value"))], Expr::IsNotNull(Box::new(column("value"))));
    let known = select_with(items, derived(values, None), |select| select.selection = Some(is_known))?;
    Ok(first_rows(known, column("value"), number(MAX_COLUMNS + 1)))
}
