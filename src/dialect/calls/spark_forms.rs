//! Calls whose meaning in Spark depends on how they are written, and not only on their arguments' types.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    CastKind, DataType, DateTimeField, DuplicateTreatment, ExactNumberInfo, Expr, Function, FunctionArg,
    FunctionArgExpr, FunctionArgumentClause, FunctionArguments, Ident, TimezoneInfo, Value, VisitorMut,
};

use super::arguments::{as_text, call, is_registered, of_call, take, text};
use crate::dialect::syntax::{Flow, last_part, visit_statement};

const UNITS: [&str; 11] = [
    "year",
    "quarter",
    "month",
    "week",
    "day",
    "dayofyear",
    "hour",
    "minute",
    "second",
    "millisecond",
    "microsecond",
];

/// Makes text of the unit in `timestampdiff(HOUR, a, b)`. Call it before names are resolved: a column may be `hour`.
pub fn quote_units(statement: &mut Statement) -> Result<()> {
    visit_statement(statement, &mut Units)
}

struct Units;

impl VisitorMut for Units {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let Some((name, mut arguments)) = of_call(expr)
            && let [Expr::Identifier(unit), first, second] = &mut arguments[..]
            && UNITS.contains(&unit.value.to_lowercase().as_str())
            && let Some(name) = match name.as_str() {
                "timestampdiff" | "datediff" | "date_diff" => Some("timestampdiff"),
                "timestampadd" | "dateadd" | "date_add" => Some("timestampadd"),
                _ => None,
            }
        {
            *expr = call(name, [text(&unit.value), take(first), take(second)]);
        }
        ControlFlow::Continue(())
    }
}

fn cast(value: Expr, data_type: DataType) -> Expr {
    Expr::Cast { kind: CastKind::Cast, expr: Box::new(value), data_type, array: false, format: None }
}

pub fn rewrite(expr: &mut Expr, state: &SessionState) {
    match expr {
        Expr::Extract { field, expr: time, .. } => match field.to_string().to_lowercase().as_str() {
            "dayofweek" => *expr = call("dayofweek", [take(time)]),
            "yearofweek" => *field = DateTimeField::Isoyear,
            _ => {}
        },
        // The planner would call DataFusion's function, and not the context's, which also takes Spark's arguments.
        Expr::Substring { expr: value, substring_from: Some(start), substring_for: length, .. } => {
            *expr =
                call("substr", [take(value), take(start)].into_iter().chain(length.as_deref_mut().map(take)));
        }
        Expr::Function(function) => rewrite_aggregate(function),
        _ => {}
    }
    let Some((name, mut arguments)) = of_call(expr) else { return };
    *expr = match (name.as_str(), &mut arguments[..]) {
        ("unix_timestamp", []) => call("unix_timestamp", [call("now", [])]),
        ("datediff" | "date_diff", [unit, start, end]) => {
            call("date_boundaries", [take(unit), take(start), take(end)])
        }
        ("dateadd" | "date_add", [unit, count, time]) => {
            call("timestampadd", [take(unit), take(count), take(time)])
        }
        ("localtimestamp", []) => cast(call("now", []), DataType::Timestamp(None, TimezoneInfo::None)),
        ("position", [part, value, start]) => call("locate", [take(part), take(value), take(start)]),
        // DataFusion refuses empty flags. This one is on by default.
        ("regexp_replace", [_, _, _, flags]) if flags.to_string() == "''" => return **flags = text("u"),
        ("replace", [value, part]) => call("replace", [take(value), take(part), text("")]),
        ("date_part" | "datepart", [part, time]) if part.to_string().eq_ignore_ascii_case("'dayofweek'") => {
            call("dayofweek", [take(time)])
        }
        (name, [value])
            if let Some(data_type) = type_named(name)
                && !is_registered(name, state) =>
        {
            cast(take(value), data_type)
        }
        // A hash depends on the type, and Spark's small whole numbers are INT.
        ("hash" | "xxhash64", values) => {
            let is_int = |value: &Expr| {
                matches!(value, Expr::Value(_) | Expr::UnaryOp { .. })
                    && value.to_string().parse::<i32>().is_ok()
            };
            for value in values.iter_mut().filter(|value| is_int(value)) {
                **value = cast(take(value), DataType::Int(None));
            }
            return;
        }
        (
            "split" | "regexp_extract" | "regexp_extract_all" | "regexp_substr" | "rlike" | "regexp"
            | "str_to_map",
            [_, patterns @ ..],
        ) => return patterns.iter_mut().filter_map(|pattern| as_text(pattern)).for_each(halve_backslashes),
        _ => return,
    };
}

fn rewrite_aggregate(function: &mut Function) {
    let name = last_part(&function.name).map(|name| name.value.to_lowercase()).unwrap_or_default();
    let FunctionArguments::List(list) = &mut function.args else { return };
    let argument = |value| FunctionArg::Unnamed(FunctionArgExpr::Expr(value));
    match (name.as_str(), &mut list.args[..]) {
        ("first_value" | "any_value", [_, _]) => function.name = Ident::new("first").into(),
        ("last_value", [_, _]) => function.name = Ident::new("last").into(),
        ("listagg" | "string_agg", _) if !function.within_group.is_empty() => {
            list.clauses.push(FunctionArgumentClause::OrderBy(std::mem::take(&mut function.within_group)));
        }
        ("mode", []) => list.args.extend(function.within_group.pop().map(|key| argument(key.expr))),
        // A row with a NULL in any of the columns does not count.
        ("count", columns @ [_, _, ..]) if list.duplicate_treatment == Some(DuplicateTreatment::Distinct) => {
            let values = columns.iter().map(|column| match column {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => Some(value.clone()),
                _ => None,
            });
            let Some(values) = values.collect::<Option<Vec<_>>>() else { return };
            let counted = values.iter().fold(call("row", values.clone()), |row, value| {
                call("if", [call("isnull", [value.clone()]), Expr::value(Value::Null), row])
            });
            list.args = vec![argument(counted)];
        }
        _ => {}
    }
}

/// The type that a function such as `int(x)` casts to.
fn type_named(name: &str) -> Option<DataType> {
    Some(match name {
        "bigint" => DataType::BigInt(None),
        "boolean" => DataType::Boolean,
        "date" => DataType::Date,
        "double" => DataType::Double(ExactNumberInfo::None),
        "float" => DataType::Real,
        "int" => DataType::Int(None),
        "string" => DataType::Varchar(None),
        "timestamp" => DataType::Timestamp(None, TimezoneInfo::None),
        _ => return None,
    })
}

/// Whether a regular expression was written for Spark's SQL, where a backslash in a literal is doubled.
pub fn doubles_backslashes(pattern: &str) -> bool {
    let halved = pattern.replace("\\\\", "\\");
    let ends_in_escape = (halved.len() - halved.trim_end_matches('\\').len()) % 2 == 1;
    pattern.contains('\\') && !pattern.replace("\\\\", "").contains('\\') && !ends_in_escape
}

fn halve_backslashes(pattern: &mut String) {
    if doubles_backslashes(pattern) {
        *pattern = pattern.replace("\\\\", "\\");
    }
}
