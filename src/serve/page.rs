//! The form at `GET /`, with a field for each column of `request`.

use std::fmt::Write;

use datafusion::arrow::datatypes::{DataType, Schema};

use crate::charts::text::escaped;
use crate::scorer::{converts, is_required};

const TEMPLATE: &str = include_str!("form.html");
pub const SCRIPT: &str = include_str!("form.js");
pub const POLICY: &str = "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; \
    img-src data:; form-action 'none'; frame-ancestors 'none'";

pub fn form(request: &Schema, needs_token: bool) -> String {
    let mut fields = String::new();
    for field in request.fields() {
        let name = escaped(field.name());
        // A model's own column takes text for a value of any type.
        let (hint, list) = match field.data_type() {
            _ if converts(field) => ("a value", ""),
            data_type => (hint(data_type), if data_type.is_nested() { " data-list" } else { "" }),
        };
        let sent_empty = if is_required(field) { " data-null" } else { "" };
        let required = if field.is_nullable() { "" } else { " required" };
        let _ = writeln!(
            fields,
            r#"<label>{name}<input data-key="{name}" placeholder="{hint}"{list}{sent_empty}{required}></label>"#
        );
    }
    if needs_token {
        fields.push_str(r#"<label>Bearer token<input id="token" type="password" required></label>"#);
    }
    TEMPLATE.replacen("<!-- fields -->", &fields, 1)
}

fn hint(data_type: &DataType) -> &'static str {
    match data_type {
        DataType::Boolean => "true or false",
        DataType::Date32 | DataType::Date64 => "2024-01-31",
        DataType::Time32(_) | DataType::Time64(_) => "13:05:09",
        DataType::Timestamp(..) => "2024-01-31T13:05:09Z",
        list if list.is_nested() => "a JSON array",
        integer if integer.is_integer() => "a whole number",
        number if number.is_numeric() => "a number",
        _ => "text",
    }
}
