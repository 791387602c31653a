//! The table `request` that a model's own columns give, for a script that declares none.

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;

use crate::functions::scoring::{InputKind, input_columns};
use crate::model::Model;

/// Schema metadata: the table came from a model, so keys that it lacks are ignored.
const FROM_MODEL: &str = "ctrsql.from_model";
/// Field metadata: a JSON value of another type is converted, where nothing is lost.
const CONVERTS: &str = "ctrsql.converts";
/// Field metadata: arrays and objects are kept as JSON text.
const HOLDS_JSON: &str = "ctrsql.json";
/// Field metadata: the key must be there, though its value may be null.
const REQUIRED: &str = "ctrsql.required";

/// With `requires_keys`, a request must have each column that no training row lacked.
pub fn request_schema(model: &Model, requires_keys: bool) -> Result<Schema> {
    let flags = |flags: &[(&str, bool)]| {
        flags.iter().filter(|flag| flag.1).map(|flag| (flag.0.to_owned(), String::new())).collect()
    };
    let fields = input_columns(model.decoded()?)?.into_iter().map(|input| {
        let metadata = flags(&[
            (CONVERTS, !matches!(&input.kind, InputKind::Typed(data_type) if !data_type.is_string())),
            (HOLDS_JSON, input.kind == InputKind::Json),
            (REQUIRED, requires_keys && input.was_always_present),
        ]);
        let data_type = match input.kind {
            InputKind::Levels => DataType::new_list(DataType::Utf8View, true),
            InputKind::Text | InputKind::Json => DataType::Utf8View,
            InputKind::Number => DataType::Float64,
            InputKind::Typed(data_type) => data_type,
        };
        Field::new(input.name, data_type, true).with_metadata(metadata)
    });
    Ok(Schema::new(fields.collect::<Vec<_>>()).with_metadata(flags(&[(FROM_MODEL, true)])))
}

pub fn ignores_other_keys(schema: &Schema) -> bool {
    schema.metadata().contains_key(FROM_MODEL)
}

pub fn converts(field: &Field) -> bool {
    field.metadata().contains_key(CONVERTS)
}

pub fn holds_json(field: &Field) -> bool {
    field.metadata().contains_key(HOLDS_JSON)
}

pub fn is_required(field: &Field) -> bool {
    field.metadata().contains_key(REQUIRED)
}
