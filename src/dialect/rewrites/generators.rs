//! Generators, the functions that make several rows of one: `explode`, `posexplode`, `inline`, `stack` and `unnest`.
//!
//! Each column that a generator gives is the elements of one list.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{Expr, FunctionArg, Ident, ObjectName, SelectItem, Spanned, Value};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::lateral::{NewColumn, Rows};
use crate::dialect::build::{call, list, named, template, text};
use crate::dialect::search::{as_call, item_expr, lower_name, plain_arguments};
use crate::dialect::syntax::error_at;
use crate::functions::{describe, list_item};

pub const SPARK_GENERATORS: [&str; 7] =
    ["explode", "explode_outer", "posexplode", "posexplode_outer", "inline", "inline_outer", "stack"];
/// It gives one row, with a column for each key.
pub const JSON_TUPLE: &str = "json_tuple";
/// Stands for `LATERAL (SELECT values)`, which gives one row.
pub const ONE_ROW: &str = "(select)";

pub struct Generator {
    /// Without `_outer`.
    name: String,
    pub arguments: Vec<Expr>,
    pub rows: Rows,
    with_ordinality: bool,
    span: Span,
}

impl Generator {
    pub fn new(function: &ObjectName, arguments: &[FunctionArg], with_ordinality: bool) -> Result<Self> {
        let written = lower_name(function);
        let (name, rows) = match written.strip_suffix("_outer") {
            Some(name) => (name, Rows::PerElementOrNull),
            None => (
                written.as_str(),
                if [ONE_ROW, JSON_TUPLE].contains(&written.as_str()) { Rows::Same } else { Rows::PerElement },
            ),
        };
        let arguments = plain_arguments(arguments).unwrap_or_default();
        let generator =
            Self { name: name.to_owned(), arguments, rows, with_ordinality, span: function.span() };
        match (name, generator.arguments.len()) {
            (JSON_TUPLE, 0 | 1) => Err(generator.error("call it as json_tuple(text, key, ...)")),
            ("stack", 0 | 1) => Err(generator.error("call it as stack(rows, value, ...)")),
            ("explode" | "posexplode" | "inline", 2..) | (_, 0) => Err(generator.error("takes one list")),
            _ => Ok(generator),
        }
    }

    /// The generator that a select item calls.
    pub fn of_item(item: &SelectItem, state: &SessionState) -> Result<Option<Self>> {
        let Some(expr @ Expr::Function(function)) = item_expr(item) else { return Ok(None) };
        let found = as_call(expr).filter(|(name, _)| {
            SPARK_GENERATORS.contains(&name.as_str()) && !state.scalar_functions().contains_key(name)
        });
        found.map(|(_, arguments)| Self::new(&function.name, arguments, false)).transpose()
    }

    pub fn error(&self, fault: &str) -> DataFusionError {
        error_at(self.span, format!("{}: {fault}", self.name))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The argument whose type decides the columns.
    pub fn typed_argument(&self) -> Option<&Expr> {
        self.arguments
            .first()
            .filter(|_| ["explode", "posexplode", "inline", "unnest"].contains(&self.name()))
    }

    /// The others take their argument for a list if its type is not known.
    pub fn needs_type(&self) -> bool {
        self.name == "inline"
    }

    /// `data_type` is that of [`Self::typed_argument`], if it could be found. `names` replace the default names.
    pub fn columns(&self, data_type: Option<&DataType>, names: &[Ident]) -> Result<Vec<NewColumn>> {
        let new = |name: &str, expr: Expr| NewColumn { name: name.to_owned(), expr, field: None };
        let (first, item) = (&self.arguments[0], data_type.and_then(list_item));
        let mut columns = match (self.name(), data_type, item) {
            ("stack", ..) => self
                .stacked()?
                .into_iter()
                .enumerate()
                .map(|(index, values)| new(&format!("col{index}"), values))
                .collect(),
            (JSON_TUPLE, ..) => {
                let value = |(index, key): (usize, &Expr)| {
                    let Expr::Value(key) = key else {
                        return Err(self.error(&format!("the key {key} must be a literal")));
                    };
                    let path = text(&format!("$['{}']", key.clone().into_string().unwrap_or_default()));
                    Ok(new(&format!("c{index}"), call("get_json_object", [first.clone(), path])))
                };
                self.arguments[1..].iter().enumerate().map(value).collect::<Result<_>>()?
            }
            ("range" | "generate_series", ..) => vec![new("value", call(&self.name, self.arguments.clone()))],
            ("inline", _, Some(DataType::Struct(fields))) => {
                let of_field =
                    |name: &String| NewColumn { field: Some(name.clone()), ..new(name, first.clone()) };
                fields.iter().map(|field| of_field(field.name())).collect()
            }
            ("inline", ..) => {
                return Err(self.error(&format!("takes a list of structs, which {first} is not")));
            }
            ("explode" | "posexplode", Some(DataType::Map(..)), _) => {
                vec![
                    new("key", call("map_keys", [first.clone()])),
                    new("value", call("map_values", [first.clone()])),
                ]
            }
            (_, Some(other), None) => {
                return Err(self.error(&format!(
                    "takes a list, but {first} is {}; split text with split(text, ',')",
                    describe(other)
                )));
            }
            ("explode" | "posexplode", ..) => vec![new("col", first.clone())],
            _ => {
                let name = |index| if index == 0 { "unnest".to_owned() } else { format!("unnest_{index}") };
                self.arguments
                    .iter()
                    .enumerate()
                    .map(|(index, expr)| new(&name(index), expr.clone()))
                    .collect()
            }
        };
        let Some(first) = columns.first().map(|column| column.expr.clone()) else {
            return Err(self.error("gives no columns"));
        };
        if self.with_ordinality {
            let lengths = columns.iter().map(|column| call("array_length", [column.expr.clone()]));
            let longest = template("generate_series(1, CAST($1 AS BIGINT))", [call("greatest", lengths)])?;
            columns.push(new("ordinality", longest));
        }
        if self.name == "posexplode" {
            columns.insert(0, new("pos", template("range(0, CAST(array_length($1) AS BIGINT))", [first])?));
        }
        let least = columns.len() - usize::from(self.with_ordinality);
        if !names.is_empty() && !(least..=columns.len()).contains(&names.len()) {
            let own: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
            return Err(self.error(&format!(
                "gives ({}), so it needs {} names, not {}",
                own.join(", "),
                own.len(),
                names.len()
            )));
        }
        columns.iter_mut().zip(names).for_each(|(column, name)| column.name.clone_from(&name.value));
        Ok(columns)
    }

    /// The columns of `stack(rows, values)`. The values fill one row after another, and NULL fills the rest.
    fn stacked(&self) -> Result<Vec<Expr>> {
        /// Rows past the values are all NULL, so more than this is a mistake.
        const MAX_ROWS: usize = 10_000;
        let (rows, values) = (self.arguments[0].to_string(), &self.arguments[1..]);
        let Some(rows) = rows.parse().ok().filter(|rows: &usize| (1..=MAX_ROWS).contains(rows)) else {
            return Err(
                self.error(&format!("the number of rows must be a literal from 1 to {MAX_ROWS}, not {rows}"))
            );
        };
        let width = values.len().div_ceil(rows);
        let cell = |index: usize| values.get(index).cloned().unwrap_or_else(|| Expr::value(Value::Null));
        Ok((0..width).map(|column| list((0..rows).map(|row| cell(row * width + column)))).collect())
    }

    /// The select items that take the place of `item`. DataFusion reads the lists of a `SELECT` side by side.
    pub fn items(&self, item: &SelectItem, data_type: Option<&DataType>) -> Result<Vec<SelectItem>> {
        let names = match item {
            SelectItem::ExprWithAlias { alias, .. } => std::slice::from_ref(alias),
            SelectItem::ExprWithAliases { aliases, .. } => aliases,
            _ => &[],
        };
        let function = if self.rows == Rows::PerElement { "unnest" } else { "unnest_outer" };
        let items = self.columns(data_type, names)?.into_iter().map(|NewColumn { name, expr, field }| {
            let element = call(function, [expr]);
            Ok(named(
                field.map_or(Ok(element.clone()), |field| template("$1[$2]", [element, text(&field)]))?,
                &name,
            ))
        });
        items.collect()
    }
}
