//! DataFusion's `date_format` and `to_char` take only patterns such as `%Y-%m-%d`, and return any other unchanged.
//!
//! A literal pattern with letters and no `%` cannot be meant that way. In `to_char`, where it would be PostgreSQL's, it
//! is refused. In `date_format` it is Spark's, and is translated if `strftime` has its fields; the result's column is
//! named after the translation. Any other goes to Spark's form of the function, in `functions/spark/overloads.rs`.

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
    if function == "to_char" {
        let fault = format!(
            "to_char: the pattern '{pattern}' has no % field; write a pattern such as '%Y-%m-%d %H:%M:%S'"
        );
        return Err(error_at(*span, fault));
    }
    if let Some(translated) = from_spark(pattern).filter(|translated| translated.contains('%')) {
        *pattern = translated;
    }
    Ok(())
}

fn from_spark(pattern: &str) -> Option<String> {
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
                translated += FIELDS.iter().find(|(field, _)| *field == &rest[..length])?.1;
            }
        }
        rest = &rest[length..];
    }
    (!is_quoted).then_some(translated)
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_returns_the_pattern() {
    let sql = "SELECT date_format(DATE '2024-03-05', 'yyyy')";
    crate::dialect::upstream::stock::assert_fault(sql, "[yyyy]", file!()).await;
}
