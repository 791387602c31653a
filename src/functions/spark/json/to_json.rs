//! `to_json`: a value as JSON text.

use std::fmt::Write;
use std::sync::Arc;

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef, Float32Type, Float64Type};
use datafusion::common::Result;

use crate::functions::spark::adapter::strict_cast;
use crate::functions::spark::call::Call;
use crate::functions::spark::function::{Function, TEXT, zoned};
use crate::functions::spark::lists::range_of;
use crate::functions::spark::syntax::Parameter::{Any, List};
use crate::functions::spark::times::formats::date_format;
use crate::functions::support::arguments::{list_item, plain};
use crate::functions::support::java::float_text;

pub static FUNCTION: Function = zoned(
    "to_json(value): A struct, list or map as JSON; fields that are NULL are left out.",
    &[Any],
    TEXT,
    |call| {
        let write = writer(&call.arguments[0], call.zone)?;
        call.write_texts(|row, text| {
            write(row, text);
            Ok(true)
        })
    },
);

pub fn write_string(string: &str, text: &mut String) {
    text.push('"');
    for letter in string.chars() {
        match "\"\\\n\r\t\u{8}\u{c}".find(letter) {
            Some(position) => text.extend(['\\', char::from(b"\"\\nrtbf"[position])]),
            None if letter < ' ' => drop(write!(text, "\\u{:04X}", u32::from(letter))),
            None => text.push(letter),
        }
    }
    text.push('"');
}

pub fn write_all<T>(
    items: impl IntoIterator<Item = T>,
    [open, close]: [char; 2],
    text: &mut String,
    write: impl Fn(T, &mut String),
) {
    text.push(open);
    for (count, item) in items.into_iter().enumerate() {
        text.push_str(if count == 0 { "" } else { "," });
        write(item, text);
    }
    text.push(close);
}

type Writer = Box<dyn Fn(usize, &mut String)>;

fn write_float(number: f64, written: &str, text: &mut String) {
    match number {
        _ if number.is_finite() => text.push_str(written),
        f64::INFINITY => text.push_str("\"Infinity\""),
        f64::NEG_INFINITY => text.push_str("\"-Infinity\""),
        _ => text.push_str("\"NaN\""),
    }
}

fn writer(array: &ArrayRef, zone: Option<Tz>) -> Result<Writer> {
    let array = cast(array, plain(array.data_type()))?;
    let nulls = array.logical_nulls();
    let write: Writer = match array.data_type() {
        DataType::Struct(fields) => {
            let field = |(field, column): (&FieldRef, &ArrayRef)| {
                Ok((field.name().clone(), column.logical_nulls(), writer(column, zone)?))
            };
            let fields =
                fields.iter().zip(array.as_struct().columns()).map(field).collect::<Result<Vec<_>>>()?;
            Box::new(move |row, text| {
                let given = fields
                    .iter()
                    .filter(|(_, nulls, _)| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)));
                write_all(given, ['{', '}'], text, |(name, _, write), text| {
                    write_string(name, text);
                    text.push(':');
                    write(row, text);
                });
            })
        }
        DataType::Map(..) => {
            let maps = array.as_map().clone();
            let (key, value) =
                (writer(&cast(maps.keys(), &DataType::Utf8View)?, zone)?, writer(maps.values(), zone)?);
            Box::new(move |row, text| {
                write_all(
                    maps.offsets()[row] as usize..maps.offsets()[row + 1] as usize,
                    ['{', '}'],
                    text,
                    |at, text| {
                        key(at, text);
                        text.push(':');
                        value(at, text);
                    },
                );
            })
        }
        list if list_item(list).is_some()
            && let Some(list) = List.convert(list) =>
        {
            let lists = strict_cast(&array, &list)?.as_list::<i32>().clone();
            let element = writer(lists.values(), zone)?;
            Box::new(move |row, text| write_all(range_of(&lists, row), ['[', ']'], text, &element))
        }
        DataType::Float32 => {
            let numbers = array.as_primitive::<Float32Type>().clone();
            Box::new(move |row, text| {
                write_float(numbers.value(row).into(), &float_text(numbers.value(row)), text)
            })
        }
        DataType::Float64 => {
            let numbers = array.as_primitive::<Float64Type>().clone();
            Box::new(move |row, text| write_float(numbers.value(row), &float_text(numbers.value(row)), text))
        }
        DataType::Timestamp(..) => {
            let pattern = StringViewArray::from_iter_values(std::iter::repeat_n(
                "yyyy-MM-dd'T'HH:mm:ss.SSSXXX",
                array.len(),
            ));
            let arguments = vec![Arc::clone(&array), Arc::new(pattern)];
            writer(
                &date_format(&Call { arguments, rows: array.len(), zone, returns: &DataType::Utf8 })?,
                zone,
            )?
        }
        other => {
            let is_bare = other.is_numeric() || *other == DataType::Boolean;
            let texts = strict_cast(&array, &DataType::Utf8View)?.as_string_view().clone();
            Box::new(move |row, text| {
                if is_bare { text.push_str(texts.value(row)) } else { write_string(texts.value(row), text) }
            })
        }
    };
    Ok(Box::new(move |row, text| match nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
        true => text.push_str("null"),
        false => write(row, text),
    }))
}
