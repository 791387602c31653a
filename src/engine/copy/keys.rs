//! The `key=value` folders of `PARTITIONED BY`, spelled as Hive and Spark spell them.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::io;

use datafusion::arrow::array::{Array, ArrayRef, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::{Result, exec_err, plan_err};
use percent_encoding::percent_decode_str;

const NULL_KEY: &str = "__HIVE_DEFAULT_PARTITION__";
/// What Hive escapes, besides control characters.
const ESCAPED: &str = "\"#%'*/:=?\\{[]^";
/// The longest name that the usual file systems take.
const MAX_NAME_BYTES: usize = 255;

pub struct Keys {
    /// The positions of the key columns, outermost first.
    pub columns: Vec<usize>,
    fields: Vec<Field>,
}

/// The type of a column's values, however they are encoded.
pub fn plain_type(data_type: &DataType) -> &DataType {
    if let DataType::Dictionary(_, values) = data_type { values } else { data_type }
}

impl Keys {
    pub fn new(schema: &Schema, names: &[String]) -> Result<Self> {
        let mut keys = Self { columns: Vec::new(), fields: Vec::new() };
        for name in names {
            let column = schema.index_of(name)?;
            let data_type = plain_type(schema.field(column).data_type());
            if keys.columns.contains(&column) {
                return plan_err!("COPY: PARTITIONED BY names {name} twice; name it once");
            }
            let is_plain = matches!(data_type, DataType::Boolean | DataType::Null);
            if !(is_plain || data_type.is_primitive() || data_type.is_string()) {
                return plan_err!(
                    "COPY: the column {name} is {data_type}, which cannot name a folder; partition by text, a number, \
                     a boolean, a date or a time"
                );
            }
            keys.columns.push(column);
            keys.fields.push(Field::new(name, data_type.clone(), true));
        }
        Ok(keys)
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.fields.iter().map(Field::name)
    }

    /// The folder for one row of the key columns. `on_empty` is told the name of a key that is empty text.
    pub fn folder(&self, columns: &[ArrayRef], row: usize, mut on_empty: impl FnMut(&str)) -> Result<String> {
        let mut parts = Vec::new();
        for (key, column) in self.names().zip(columns) {
            let value = spelled(&column.slice(row, 1))?;
            if value.as_deref() == Some("") {
                on_empty(key);
            }
            let part = folder_name(key, value.as_deref());
            if part.len() > MAX_NAME_BYTES {
                return exec_err!(
                    "COPY: the folder '{}…' would have a name of over {MAX_NAME_BYTES} bytes; partition by a shorter value",
                    part.chars().take(60).collect::<String>()
                );
            }
            parts.push(part);
        }
        Ok(parts.join("/"))
    }

    /// Whether `folder`, which any tool may have named, stands for one of `partitions`, which [`Self::folder`] named.
    pub fn is_among(&self, folder: &str, partitions: &BTreeSet<&str>) -> io::Result<bool> {
        let Some(pairs) = parse_folder(folder).filter(|pairs| pairs.len() == self.fields.len()) else {
            return Ok(false);
        };
        let (mut as_text, mut as_typed) = (Vec::new(), Vec::new());
        for ((key, value), field) in pairs.iter().zip(&self.fields) {
            let typed = cast(&StringArray::from(vec![value.as_deref()]), field.data_type()).ok();
            let typed = typed.and_then(|typed| spelled(&typed).ok().flatten());
            as_text.push(folder_name(key, value.as_deref()));
            as_typed.push(folder_name(key, typed.as_deref().or(value.as_deref())));
        }
        let (as_text, as_typed) = (as_text.join("/"), as_typed.join("/"));
        if as_typed != as_text && partitions.contains(as_typed.as_str()) {
            return Err(io::Error::other(format!(
                "it holds '{folder}', which the query spells '{as_typed}'; make the key text in the folder's spelling"
            )));
        }
        Ok(partitions.contains(as_text.as_str()))
    }
}

/// The text of an array's only value.
fn spelled(value: &ArrayRef) -> Result<Option<String>> {
    const TIME: &str = "%Y-%m-%d %H:%M:%S%.f";
    if value.logical_null_count() > 0 {
        return Ok(None);
    }
    // Without its offset, a time in another zone would be read back as another instant.
    let in_zone = match value.data_type() {
        DataType::Timestamp(_, Some(zone)) if !matches!(&**zone, "UTC" | "Etc/UTC" | "+00:00" | "Z") => {
            "%Y-%m-%d %H:%M:%S%.f%:z"
        }
        _ => TIME,
    };
    let options = FormatOptions::new()
        .with_datetime_format(Some("%Y-%m-%d"))
        .with_timestamp_format(Some(TIME))
        .with_timestamp_tz_format(Some(in_zone));
    let text = ArrayFormatter::try_new(value, &options)?.value(0).try_to_string()?;
    Ok(Some(match (value.data_type(), text.split_once('.')) {
        (data_type, _) if data_type.is_floating() => text.replace("inf", "Infinity"),
        // Spark writes no zeros at the end of a fraction.
        (DataType::Timestamp(..), Some((seconds, rest))) => {
            let (fraction, offset) = rest.split_at(rest.find(['+', '-']).unwrap_or(rest.len()));
            format!("{seconds}.{}{offset}", fraction.trim_end_matches('0'))
        }
        _ => text,
    }))
}

fn folder_name(key: &str, value: Option<&str>) -> String {
    // An escaped first letter keeps a key from hiding its folder, and text from being read as NULL.
    let key = escaped(key, key.starts_with('.'));
    match value {
        None | Some("") => format!("{key}={NULL_KEY}"),
        Some(value) => {
            format!("{key}={}", escaped(value, value == NULL_KEY || value.eq_ignore_ascii_case("null")))
        }
    }
}

fn escaped(text: &str, first_too: bool) -> String {
    let mut escaped = String::new();
    for (offset, letter) in text.char_indices() {
        let is_reserved = ESCAPED.contains(letter) || (cfg!(windows) && " <>|".contains(letter));
        if is_reserved || letter.is_ascii_control() || (first_too && offset == 0) {
            write!(escaped, "%{:02X}", u32::from(letter)).unwrap_or_default();
        } else {
            escaped.push(letter);
        }
    }
    escaped
}

/// The keys and values of a relative folder, or `None` if a part of it is not `key=value`.
pub fn parse_folder(folder: &str) -> Option<Vec<(String, Option<String>)>> {
    let unescaped =
        |text: &str| percent_decode_str(text).decode_utf8().map_or_else(|_| text.to_owned(), Into::into);
    let pair = |part: &str| {
        let (key, value) = part.split_once('=').filter(|(key, _)| !key.is_empty())?;
        Some((unescaped(key), (!matches!(value, "" | NULL_KEY)).then(|| unescaped(value))))
    };
    folder.split_terminator('/').map(pair).collect()
}
