//! The columns that have roles: those of the list, with each struct replaced by its fields.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::{cast, is_null, nullif};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::functions::features::nested::{has_features, parse_json};
use crate::functions::support::arguments::{describe, is_text, list_item, plain};
use crate::functions::support::column_names::find_name;
use crate::values::auto_columns::{Input, dotted_name};
use crate::values::{is_fitted, is_vector};

#[derive(Clone, Serialize, Deserialize)]
pub struct Leaf {
    /// The position of its column in the list.
    pub position: usize,
    pub column: String,
    pub path: Vec<String>,
    pub input: Input,
    /// A timestamp's own time zone.
    pub zone: Option<String>,
    /// The type, in the words of an error.
    pub described: String,
    /// Whether any row was NULL, which a sample may miss.
    pub has_nulls: bool,
}

impl Leaf {
    pub fn name(&self) -> String {
        dotted_name(&self.column, &self.path)
    }
}

pub fn leaves<'a>(columns: impl Iterator<Item = (&'a str, &'a DataType)>) -> Vec<Leaf> {
    let mut leaves = Vec::new();
    for (position, (column, data_type)) in columns.enumerate() {
        let mut waiting = vec![(Vec::new(), plain(data_type))];
        while let Some((path, data_type)) = waiting.pop() {
            if let DataType::Struct(fields) = data_type
                && !is_vector(data_type)
                && !is_fitted(data_type)
            {
                let path_to = |field: &str| [&path[..], &[field.to_owned()]].concat();
                waiting.extend(
                    fields.iter().rev().map(|field| (path_to(field.name()), plain(field.data_type()))),
                );
                continue;
            }
            let zone = match data_type {
                DataType::Timestamp(_, Some(zone)) => Some(zone.to_string()),
                _ => None,
            };
            let (input, described) = (input_of(data_type), describe(data_type));
            leaves.push(Leaf {
                position,
                column: column.to_owned(),
                path,
                input,
                zone,
                described,
                has_nulls: false,
            });
        }
    }
    leaves
}

pub fn input_of(data_type: &DataType) -> Input {
    use DataType::*;
    let of_elements = |element: &DataType| match input_of(element) {
        _ if element.is_floating() => Input::ValuedElements,
        Input::Text | Input::Number | Input::Time => Input::Elements,
        _ => Input::Other,
    };
    match plain(data_type) {
        Null | Boolean | Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Input::Text,
        text if is_text(text) => Input::Text,
        Float16 | Float32 => Input::Float32,
        number if number.is_numeric() => Input::Number,
        Date32 | Date64 | Timestamp(..) | Time32(_) | Time64(_) => Input::Time,
        vector if is_vector(vector) => Input::ValuedElements,
        deep if is_deep(deep) && holds_only_floats(deep) => Input::ValuedElements,
        deep if is_deep(deep) => Input::Elements,
        Map(entries, _) => match entries.data_type() {
            Struct(pair) if pair.len() == 2 && of_elements(pair[0].data_type()) == Input::Elements => {
                of_elements(pair[1].data_type())
            }
            _ => Input::Other,
        },
        other => list_item(other).map_or(Input::Other, of_elements),
    }
}

/// The items of a list, or the values of a map.
fn element_type(data_type: &DataType) -> Option<&DataType> {
    match plain(data_type) {
        DataType::Map(entries, _) => match entries.data_type() {
            DataType::Struct(pair) => pair.last().map(|value| plain(value.data_type())),
            _ => None,
        },
        other => list_item(other),
    }
}

/// Whether it is a list or map of lists, maps or structs, and has features.
pub fn is_deep(data_type: &DataType) -> bool {
    element_type(data_type).is_some_and(DataType::is_nested) && has_features(data_type)
}

fn holds_only_floats(data_type: &DataType) -> bool {
    match plain(data_type) {
        DataType::Struct(fields) => fields.iter().all(|field| holds_only_floats(field.data_type())),
        other => element_type(other).map_or(other.is_floating(), holds_only_floats),
    }
}

/// The field of a struct column at `path`, with no dictionary. The struct may also come as JSON text.
pub fn field(column: &str, array: &ArrayRef, path: &[String]) -> Result<ArrayRef> {
    let array = match plain(array.data_type()) {
        data_type if data_type == array.data_type() => Arc::clone(array),
        data_type => cast(array, data_type)?,
    };
    let Some((first, rest)) = path.split_first().filter(|_| !array.data_type().is_null()) else {
        return Ok(array);
    };
    if is_text(array.data_type()) {
        return json_field(column, &array, path);
    }
    let lacks = || {
        exec_datafusion_err!(
            "column {column} was a struct with the field {first} at the fit; give it that field"
        )
    };
    let whole = array.as_struct_opt().ok_or_else(lacks)?;
    let position =
        find_name(whole.fields().iter().map(|field| field.name().as_str()), first)?.ok_or_else(lacks)?;
    let child = whole.column(position);
    let child = match whole.null_count() > 0 && !child.data_type().is_null() {
        true => nullif(child, &is_null(whole)?)?,
        false => Arc::clone(child),
    };
    field(column, &child, rest)
}

fn json_field(column: &str, texts: &dyn Array, path: &[String]) -> Result<ArrayRef> {
    let cell = |text: Option<&str>| -> Result<Option<String>> {
        let whole = parse_json(column, text)?;
        let mut value = &whole;
        for name in path {
            let Value::Object(fields) = value else { return Ok(None) };
            let found = find_name(fields.keys().map(String::as_str), name)?
                .and_then(|found| fields.values().nth(found));
            value = found.unwrap_or(&Value::Null);
        }
        Ok(json_text(value))
    };
    let texts = cast(texts, &DataType::Utf8)?;
    Ok(Arc::new(texts.as_string::<i32>().iter().map(cell).collect::<Result<StringArray>>()?))
}

/// A string's own text, and the JSON of any other value but null.
pub fn json_text(value: &Value) -> Option<String> {
    match value {
        Value::Null => None,
        Value::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    }
}
