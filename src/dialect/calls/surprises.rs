//! Warns of calls that mean something else here than in Spark, where the query shows that it would matter.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlan};

use super::spark_forms::doubles_backslashes;
use crate::dialect::plans::has_expr;

pub fn warnings(plan: &LogicalPlan) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    plan.apply_with_subqueries(|node| {
        if !has_expr(node, |expr| matches!(expr, Expr::ScalarFunction(_) | Expr::Cast(_)))? {
            return Ok(TreeNodeRecursion::Continue);
        }
        let schema = merge_schema(&node.inputs());
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                warnings.extend(surprise(part, &schema).map(str::to_owned));
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(warnings)
}

fn constant_text(expr: &Expr) -> Option<&str> {
    expr.as_literal()?.try_as_str()?
}

fn surprise(expr: &Expr, schema: &DFSchema) -> Option<&'static str> {
    let call = match expr {
        Expr::Cast(Cast { expr, field }) => return of_cast(expr, field.data_type(), schema),
        Expr::ScalarFunction(call) => call,
        _ => return None,
    };
    let is_zero = |expr: &Expr| expr.as_literal() == Some(&ScalarValue::Int64(Some(0)));
    let is_anchored =
        |pattern: &str| !pattern.contains('|') && (pattern.starts_with('^') || pattern.ends_with('$'));
    Some(match (call.name(), &call.args[..]) {
        (name, [_, pattern, ..])
            if ["regexp_replace", "regexp_like", "regexp_count", "regexp_instr"].contains(&name)
                && constant_text(pattern)
                    .is_some_and(|pattern| pattern.len() > 2 && doubles_backslashes(pattern)) =>
        {
            "in regexp_replace, regexp_like, regexp_count and regexp_instr, \\\\ matches a backslash; write \\d for \
             Spark's \\\\d"
        }
        ("regexp_replace", [_, pattern, _]) if !constant_text(pattern).is_some_and(is_anchored) => {
            "regexp_replace replaces only the first match, while Spark's replaces all; add the argument 'g' for all, \
             or '' for the first"
        }
        ("ltrim" | "rtrim", [Expr::Literal(..), text]) if text.as_literal().is_none() => {
            "ltrim and rtrim take the text first and the characters second, while Spark's take the characters first"
        }
        ("log", [_]) => "log(x) has the base 10, while Spark's has the base e; write ln(x) or log10(x)",
        ("substr", [_, start, _]) if is_zero(start) => {
            "substr from position 0 gives one character fewer than in Spark; the first position is 1"
        }
        ("array_element", [_, index]) if is_zero(index) => {
            "list[0] is NULL, since the first position is 1; get(list, 0) counts from 0, as Spark's brackets do"
        }
        ("array_remove", _) => {
            "array_remove removes only the first match, while Spark's removes all; write array_remove_all, or \
             array_remove_n(list, value, 1)"
        }
        ("map_extract", [map, _]) if matches!(map.get_type(schema), Ok(DataType::Map(..))) => {
            "element_at and map_extract of a map give a list that holds the value; map[key] gives the value, as Spark's \
             element_at does"
        }
        _ => return None,
    })
}

fn of_cast(value: &Expr, to: &DataType, schema: &DFSchema) -> Option<&'static str> {
    let is_utc = |call: &Expr| {
        matches!(call.clone().unalias(), Expr::ScalarFunction(call)
            if matches!((call.name(), &call.args[..]), ("now", _) | ("from_unixtime", [_]))
                || matches!((call.name(), &call.args[..]), ("to_timestamp", [seconds])
                    if seconds.get_type(schema).is_ok_and(|given| given.is_numeric())))
    };
    let is_wanted = to.is_numeric() || matches!(to, DataType::Timestamp(_, Some(zone)) if &**zone != "UTC");
    match is_wanted.then(|| value.get_type(schema))?.ok()? {
        DataType::Timestamp(unit, _) if to.is_numeric() && unit != TimeUnit::Second => Some(
            "a timestamp cast to a number counts its own unit, such as nanoseconds, while Spark counts seconds; write \
             unix_timestamp, unix_millis or unix_micros",
        ),
        DataType::Timestamp(_, None) if !to.is_numeric() && is_utc(value) => Some(
            "with no session time zone, AT TIME ZONE takes this time in UTC for a local time of that zone; write \
             from_utc_timestamp(time, zone), or SET TIME ZONE first",
        ),
        _ => None,
    }
}
