//! `RLIKE`, `LIKE ANY`, raw strings, open slices, and intervals whose length is computed.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{
    AccessExpr, BinaryOperator, Expr, Interval, Spanned, Subscript, UnaryOperator, Value,
};

use crate::dialect::build::{call, combined, number, template, text};
use crate::dialect::limits::MAX_CHAIN;
use crate::dialect::search::{as_call, plain_arguments, without_brackets};
use crate::dialect::syntax::error_at;

pub fn rewrite(expr: &mut Expr) -> Result<()> {
    if let Expr::CompoundFieldAccess { access_chain, .. } = expr {
        for access in access_chain {
            if let AccessExpr::Subscript(Subscript::Slice { lower_bound, upper_bound, stride: None }) = access
            {
                lower_bound.get_or_insert_with(|| number(1));
                upper_bound.get_or_insert_with(|| number(-1));
            }
        }
    }
    if let Some(rewritten) = rewritten(expr)? {
        *expr = rewritten;
    }
    Ok(())
}

fn rewritten(whole: &Expr) -> Result<Option<Expr>> {
    let refuse = |fault: &str| Err(error_at(whole.span(), fault.to_owned()));
    Ok(match whole {
        Expr::RLike { negated, expr, pattern, .. } => {
            let found = call("rlike", [*expr.clone(), *pattern.clone()]);
            Some(if *negated {
                Expr::UnaryOp { op: UnaryOperator::Not, expr: Box::new(found) }
            } else {
                found
            })
        }
        Expr::Like { .. } | Expr::ILike { .. } => like_several(whole),
        Expr::Value(literal) => match &literal.value {
            Value::SingleQuotedRawStringLiteral(raw)
            | Value::DoubleQuotedRawStringLiteral(raw)
            | Value::NationalStringLiteral(raw)
            | Value::UnicodeStringLiteral(raw) => {
                Some(Expr::Value(Value::SingleQuotedString(raw.clone()).with_span(literal.span)))
            }
            _ => None,
        },
        Expr::Interval(
            Interval { last_field: Some(_), .. } | Interval { leading_precision: Some(_), .. },
        ) => {
            return refuse(
                "INTERVAL takes no TO and no precision; name each unit, as in INTERVAL '1 day 2 hours'",
            );
        }
        Expr::Interval(Interval { value, leading_field: Some(unit), .. }) if !is_literal(value) => {
            Some(interval_of(*value.clone(), &unit.to_string())?)
        }
        Expr::BinaryOp { left, op: BinaryOperator::Multiply, right } => {
            let multiple = [(left, right), (right, left)]
                .into_iter()
                .find_map(|(interval, factor)| Some((one_unit(interval)?, factor)));
            let Some(((amount, unit), factor)) = multiple else { return Ok(None) };
            Some(interval_of(template("($1) * $2", [*factor.clone(), number(amount)])?, &unit)?)
        }
        Expr::Substring { substring_from: None, substring_for: None, .. } => {
            return refuse("substr: needs a start; call it as substr(text, start [, length])");
        }
        Expr::Collate { .. } => return refuse("COLLATE is not supported; compare or sort by lower(text)"),
        Expr::JsonAccess { .. } => {
            return refuse("the operator : is not supported; read a struct's field as s.field");
        }
        Expr::Convert { .. } => return refuse("CONVERT is not supported; use CAST(value AS type)"),
        Expr::InUnnest { .. } => return refuse("IN UNNEST is not supported; use array_has(list, value)"),
        _ => None,
    })
}

/// `x LIKE ANY (a, b)` and `x LIKE ALL (a, b)`.
fn like_several(whole: &Expr) -> Option<Expr> {
    let (Expr::Like { any, pattern, .. } | Expr::ILike { any, pattern, .. }) = whole else { return None };
    let (op, patterns) = match (any, &**pattern, as_call(pattern)) {
        (true, Expr::Tuple(patterns), _) => (BinaryOperator::Or, patterns.clone()),
        (true, Expr::Nested(pattern), _) => (BinaryOperator::Or, vec![*pattern.clone()]),
        (false, _, Some((word, patterns))) if word == "all" => {
            (BinaryOperator::And, plain_arguments(patterns)?)
        }
        _ => return None,
    };
    if patterns.len() > MAX_CHAIN {
        return None;
    }
    let tests = patterns.into_iter().map(|one| {
        let mut test = whole.clone();
        if let Expr::Like { any, pattern, .. } | Expr::ILike { any, pattern, .. } = &mut test {
            (*any, **pattern) = (false, one);
        }
        test
    });
    Some(Expr::Nested(Box::new(combined(&op, tests)?)))
}

fn is_literal(expr: &Expr) -> bool {
    match expr {
        Expr::UnaryOp { expr, .. } => is_literal(expr),
        other => matches!(other, Expr::Value(_)),
    }
}

/// The amount and unit of an interval such as `INTERVAL 2 DAYS` or `INTERVAL '2 days'`.
fn one_unit(expr: &Expr) -> Option<(i64, String)> {
    let Expr::Interval(Interval { value, leading_field, last_field: None, .. }) = without_brackets(expr)
    else {
        return None;
    };
    let unit = leading_field.as_ref().map(ToString::to_string).unwrap_or_default();
    let written = format!("{} {unit}", value.to_string().replace('\'', ""));
    let [amount, unit] = written.split_whitespace().collect::<Vec<_>>()[..] else { return None };
    Some((amount.parse().ok()?, unit.to_owned()))
}

/// DataFusion cannot multiply an interval, but can read one from text.
fn interval_of(amount: Expr, unit: &str) -> Result<Expr> {
    template("CAST(CAST($1 AS VARCHAR) || $2 AS INTERVAL)", [amount, text(&format!(" {unit}"))])
}
