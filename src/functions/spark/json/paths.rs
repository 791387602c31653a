//! Parts of a JSON value, by their path.

use datafusion::arrow::array::Int32Array;

use super::to_json::{write_all, write_string};
use crate::functions::spark::call::{Parsed, push_text};
use crate::functions::spark::function::{Function, INT, TEXT, TEXTS, kernel};
use crate::functions::spark::syntax::Parameter::Text;
use crate::functions::support::java::float_text;
use crate::read::json_value::{Kind, Value, parse};

pub static GET_JSON_OBJECT: Function = kernel(
    "get_json_object(json, path): The part at a path such as '$.ads[0].id', as text.",
    &[Text, Text],
    TEXT,
    |call| {
        let mut path = Parsed::new(|path| Ok(steps_of(path)));
        call.write_texts(|row, text| {
            let (Some(steps), Some(value)) =
                (path.get(call.text(1).value(row))?, read(call.text(0).value(row)))
            else {
                return Ok(false);
            };
            Ok(write_part(&value, steps, false, text))
        })
    },
);

pub static ARRAY_LENGTH: Function =
    kernel("json_array_length(json): The length of an array.", &[Text], INT, |call| {
        call.collect::<Int32Array, _>(|row| match read(call.text(0).value(row)).map(|value| value.kind) {
            Some(Kind::List(items)) => Ok(Some(items.len() as i32)),
            _ => Ok(None),
        })
    });

pub static OBJECT_KEYS: Function =
    kernel("json_object_keys(json): The keys of an object.", &[Text], TEXTS, |call| {
        call.write_lists(|row, keys| match read(call.text(0).value(row)).map(|value| value.kind) {
            Some(Kind::Object(entries)) => {
                entries.iter().try_for_each(|(key, _)| push_text(keys, key)).map(|()| true)
            }
            _ => Ok(false),
        })
    });

/// As in Spark, whatever follows the value is ignored.
pub fn read(text: &str) -> Option<Value<'_>> {
    let (bytes, word) = (text.trim().as_bytes(), text.trim());
    match word {
        // The parser would wait for more of a word that ends the text.
        "true" | "false" => Some(Value { text: bytes, kind: Kind::Boolean }),
        _ if word.ends_with(|last: char| last.is_ascii_digit()) && word.parse::<f64>().is_ok() => {
            Some(Value { text: bytes, kind: Kind::Number })
        }
        _ => parse(bytes).ok(),
    }
}

enum Step {
    Key(String),
    Index(usize),
    EachElement,
}

fn steps_of(path: &str) -> Option<Vec<Step>> {
    let (mut steps, mut rest) = (Vec::new(), path.strip_prefix('$')?);
    while !rest.is_empty() {
        let part;
        if let Some(after) = rest.strip_prefix("['") {
            (part, rest) = after.split_once("']")?;
            steps.push(Step::Key(part.to_owned()));
        } else if let Some(after) = rest.strip_prefix('[') {
            (part, rest) = after.split_once(']')?;
            steps.push(if part == "*" { Step::EachElement } else { Step::Index(part.parse().ok()?) });
        } else {
            let after = rest.strip_prefix('.')?;
            (part, rest) = after.split_at(after.find(['.', '[']).unwrap_or(after.len()));
            steps.push(Step::Key(part.to_owned()));
        }
    }
    Some(steps)
}

/// Returns whether there is such a part. Text keeps its quotes only under a `[*]`.
fn write_part(value: &Value, steps: &[Step], is_nested: bool, text: &mut String) -> bool {
    match (&value.kind, steps) {
        (Kind::Text(string), []) if !is_nested => text.push_str(string),
        (_, []) => write_value(value, text),
        (Kind::Object(entries), [Step::Key(wanted), rest @ ..]) => {
            let mut found =
                entries.iter().filter(|(key, value)| key == wanted && !matches!(value.kind, Kind::Null));
            return found.any(|(_, value)| write_part(value, rest, is_nested, text));
        }
        (Kind::List(items), [Step::Index(index), rest @ ..]) => {
            return items.get(*index).is_some_and(|item| write_part(item, rest, is_nested, text));
        }
        (Kind::List(items), [Step::EachElement, rest @ ..]) => {
            let (start, mut count) = (text.len(), 0);
            for item in items {
                let end = text.len();
                text.push_str(if count == 0 { "" } else { "," });
                if write_part(item, rest, true, text) { count += 1 } else { text.truncate(end) }
            }
            // Spark leaves the brackets off a single match.
            if count > 1 || (count == 1 && is_nested) {
                text.insert(start, '[');
                text.push(']');
            }
            return count > 0;
        }
        _ => return false,
    }
    true
}

/// With no spaces, and fractions as Java prints them.
pub fn write_value(value: &Value, text: &mut String) {
    let written = str::from_utf8(value.text).unwrap_or_default();
    match &value.kind {
        Kind::Text(string) => write_string(string, text),
        Kind::List(items) => write_all(items, ['[', ']'], text, write_value),
        Kind::Object(entries) => write_all(entries, ['{', '}'], text, |(key, value), text| {
            write_string(key, text);
            text.push(':');
            write_value(value, text);
        }),
        Kind::Number
            if written.contains(['.', 'e', 'E'])
                && let Ok(number) = written.parse::<f64>() =>
        {
            text.push_str(&float_text(number));
        }
        _ => text.push_str(written),
    }
}
