//! The statements that set the session's time zone, and the syntax whose meaning depends on it.
//!
//! `functions/spark/times/session_zone.rs` applies the zone to a query's expressions.

use std::sync::Arc;

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{self, LogicalPlan, Projection};
use datafusion::sql::parser::{ResetStatement, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Expr, Ident, ObjectName, Set, Spanned, TimezoneInfo, TypedString,
};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::arguments::{as_text, call, of_call, take, text};
use crate::dialect::syntax::error_at;
use crate::functions::spark::parse_zone;

const SETTING: &str = "datafusion.execution.time_zone";
const OTHER_NAMES: [&str; 4] = ["timezone", "time_zone", "time.zone", "spark.sql.session.timezone"];

fn is_setting(name: &ObjectName) -> bool {
    let parts: Vec<_> =
        name.0.iter().filter_map(|part| Some(part.as_ident()?.value.to_lowercase())).collect();
    let name = parts.join(".");
    name == SETTING || OTHER_NAMES.contains(&name.as_str())
}

fn setting() -> ObjectName {
    ObjectName::from(SETTING.split('.').map(Ident::new).collect::<Vec<_>>())
}

/// Gives each way to set the zone the form that DataFusion knows, and refuses a zone that does not exist.
pub fn check_setting(statement: &mut Statement) -> Result<()> {
    let statement = match statement {
        Statement::Reset(ResetStatement::Variable(name)) if is_setting(name) => {
            *name = setting();
            return Ok(());
        }
        Statement::Statement(statement) => &mut **statement,
        _ => return Ok(()),
    };
    let ast::Statement::Set(set) = statement else { return Ok(()) };
    let value = match set {
        Set::SetTimeZone { value, .. } => value,
        Set::SingleAssignment { variable, values, .. } if is_setting(variable) && values.len() == 1 => {
            &mut values[0]
        }
        _ => return Ok(()),
    };
    // Spark takes a zone with no quotes, which parses as a division.
    let written = as_text(value).cloned().unwrap_or_else(|| value.to_string().replace([' ', '"'], ""));
    let zone = parse_zone(&written).map_err(|error| error_at(value.span(), error.message().into_owned()))?;
    *set = Set::SingleAssignment {
        scope: None,
        hivevar: false,
        variable: setting(),
        values: vec![text(&zone.to_string())],
    };
    Ok(())
}

pub fn changes_time_zone(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Statement(logical_expr::Statement::SetVariable(set)) => set.variable == SETTING,
        LogicalPlan::Statement(logical_expr::Statement::ResetVariable(reset)) => reset.variable == SETTING,
        _ => false,
    }
}

/// The parser takes a literal such as `TIMESTAMP_LTZ '...'` only after the name of a type that it knows.
pub fn respell_literals(tokens: &mut [TokenWithSpan]) {
    for next in 1..tokens.len() {
        if matches!((&tokens[next - 1].token, &tokens[next].token), (Token::Word(word), Token::SingleQuotedString(_))
            if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("TIMESTAMP_LTZ"))
        {
            tokens[next - 1].token = Token::make_keyword("TIMESTAMPTZ");
        }
    }
}

pub fn rewrite(expr: &mut Expr, state: &SessionState) {
    let has_zone = state.config_options().execution.time_zone.is_some();
    match expr {
        // DataFusion's is a cast, which takes only a constant zone, and whose result the session's zone would override.
        Expr::AtTimeZone { timestamp, time_zone } => {
            if has_zone || as_text(time_zone).is_none_or(|name| name.parse::<Tz>().is_err()) {
                *expr = call("timezone", [take(time_zone), take(timestamp)]);
            }
        }
        Expr::Cast { data_type, .. } | Expr::TypedString(TypedString { data_type, .. }) => {
            match data_type.to_string().to_uppercase().as_str() {
                "TIMESTAMP_NTZ" => *data_type = ast::DataType::Timestamp(None, TimezoneInfo::None),
                "TIMESTAMP_LTZ" => *data_type = ast::DataType::Timestamp(None, TimezoneInfo::Tz),
                _ => {}
            }
        }
        _ => {
            if has_zone
                && let Some((name, mut arguments)) = of_call(expr)
                && let ("from_unixtime", [seconds, zone]) = (name.as_str(), &mut arguments[..])
                && as_text(zone).is_some_and(|zone| parse_zone(zone).is_ok())
            {
                *expr = call("timezone", [take(zone), call("timestamp_seconds", [take(seconds)])]);
            }
        }
    }
}

/// Gives the instants in a query's result the session's zone, so that they print in it.
pub fn show_in_session_zone(plan: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    let Some(zone) = state.config_options().execution.time_zone.as_deref() else { return Ok(plan) };
    let fields = plan.schema().fields();
    if matches!(plan, LogicalPlan::Ddl(_) | LogicalPlan::Dml(_))
        || fields.iter().all(|field| in_zone(field.data_type(), zone) == *field.data_type())
    {
        return Ok(plan);
    }
    let columns = plan.schema().iter().map(|(table, field)| {
        let (column, shown) = (logical_expr::Expr::from((table, field)), in_zone(field.data_type(), zone));
        match shown == *field.data_type() {
            true => column,
            false => logical_expr::cast(column, shown).alias_qualified(table.cloned(), field.name()),
        }
    });
    Ok(LogicalPlan::Projection(Projection::try_new(columns.collect(), Arc::new(plan))?))
}

fn in_zone(data_type: &DataType, zone: &str) -> DataType {
    let inner =
        |field: &FieldRef| Arc::new(field.as_ref().clone().with_data_type(in_zone(field.data_type(), zone)));
    match data_type {
        DataType::Timestamp(unit, Some(_)) => DataType::Timestamp(*unit, Some(zone.into())),
        DataType::List(item) => DataType::List(inner(item)),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(inner).collect()),
        other => other.clone(),
    }
}
