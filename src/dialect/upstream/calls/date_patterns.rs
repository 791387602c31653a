//! DataFusion's `date_format` and `to_char` take only patterns such as `%Y-%m-%d`, and return any other unchanged.
//!
//! A literal pattern with letters and no `%` cannot be meant that way. In `date_format` it is read as Spark's, and in
//! `to_char`, where it would be PostgreSQL's, it is refused.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Expr, Value, ValueWithSpan};

use crate::dialect::syntax::error_at;

/// Spark's fields, each with the `strftime` field that prints the same.
const FIELDS: [(&str, &str); 29] = [
    ("y", "%-Y"),
    ("yy", "%y"),
    ("yyyy", "%Y"),
    ("M", "%-m"),
    ("MM", "%m"),
    ("MMM", "%b"),
    ("MMMM", "%B"),
    ("d", "%-d"),
    ("dd", "%d"),
    ("D", "%-j"),
    ("DDD", "%j"),
    ("E", "%a"),
    ("EE", "%a"),
    ("EEE", "%a"),
    ("EEEE", "%A"),
    ("H", "%-H"),
    ("HH", "%H"),
    ("h", "%-I"),
    ("hh", "%I"),
    ("a", "%p"),
    ("m", "%-M"),
    ("mm", "%M"),
    ("s", "%-S"),
    ("ss", "%S"),
    ("SSS", "%3f"),
    ("SSSSSS", "%6f"),
    ("SSSSSSSSS", "%9f"),
    ("Q", "%q"),
    ("q", "%q"),
];

/// `function` is lower-cased, and `arguments` are those of its call.
pub fn translate(function: &str, arguments: &mut [&mut Expr]) -> Result<()> {
    let (
        "date_format" | "to_char",
        [_, Expr::Value(ValueWithSpan { value: Value::SingleQuotedString(pattern), span })],
    ) = (function, arguments)
    else {
        return Ok(());
    };
    // `to_char` of a duration takes these two.
    if pattern.contains('%')
        || !pattern.contains(|c: char| c.is_ascii_alphabetic())
        || ["pretty", "ISO8601"].contains(&pattern.as_str())
    {
        return Ok(());
    }
    let refuse = |fault: String| {
        error_at(*span, format!("{function}: {fault}; write a pattern such as '%Y-%m-%d %H:%M:%S'"))
    };
    if function == "to_char" {
        return Err(refuse(format!("the pattern '{pattern}' has no % field")));
    }
    *pattern = from_spark(pattern).map_err(|fault| refuse(format!("the pattern '{pattern}' {fault}")))?;
    Ok(())
}

fn from_spark(pattern: &str) -> Result<String, String> {
    let (mut translated, mut rest, mut is_quoted) = (String::new(), pattern, false);
    while let Some(first) = rest.chars().next() {
        let mut length = first.len_utf8();
        match first {
            '\'' if rest.starts_with("''") => {
                translated.push('\'');
                length = 2;
            }
            '\'' => is_quoted = !is_quoted,
            _ if is_quoted || !(first.is_ascii_alphabetic() || "[]".contains(first)) => {
                translated.push(first)
            }
            _ => {
                length = rest.len() - rest.trim_start_matches(first).len();
                let found = FIELDS.iter().find(|(field, _)| *field == &rest[..length]);
                translated +=
                    found.ok_or_else(|| format!("has {}, which is not supported", &rest[..length]))?.1;
            }
        }
        rest = &rest[length..];
    }
    if is_quoted { Err("has an unclosed quote".to_owned()) } else { Ok(translated) }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_returns_the_pattern() {
    let sql = "SELECT date_format(DATE '2024-03-05', 'yyyy')";
    crate::dialect::upstream::stock::assert_fault(sql, "[yyyy]", file!()).await;
}
