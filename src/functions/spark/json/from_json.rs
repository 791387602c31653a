//! `from_json`: JSON text as a struct, a list or a map. As in Spark's permissive mode, what does not fit is NULL.

use std::sync::Arc;

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{ArrayRef, ListArray, MapArray, StringArray, StringBuilder, StructArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, plan_datafusion_err};

use super::paths::{read, write_value};
use super::schema;
use crate::functions::spark::call::{Call, push_text};
use crate::functions::spark::function::{Function, zoned};
use crate::functions::spark::syntax::Parameter::Text;
use crate::functions::spark::times::text;
use crate::functions::spark::times::zone::{Time, from_ticks};
use crate::read::json_value::{Kind, Value};

pub static FUNCTION: Function = zoned(
    "from_json(json, schema): The value as a struct, list or map, by a schema such as 'id BIGINT, tags ARRAY<STRING>'.",
    &[Text, Text],
    |call| {
        call.constant_text(1).and_then(|text| schema::parse(text, call.zone.clone())).ok_or_else(|| {
            plan_datafusion_err!(
                "the schema must be constant text such as 'id BIGINT, tags ARRAY<STRING>' or 'MAP<STRING, DOUBLE>'"
            )
        })
    },
    |call| {
        let parse = |text| {
            let value =
                read(text).filter(|value| fits(value, call.returns) || is_one_struct(value, call.returns));
            match (value, call.returns) {
                (Some(value), list) if is_one_struct(&value, list) => {
                    Some(Value { text: value.text, kind: Kind::List(vec![value]) })
                }
                // Malformed text gives a struct of NULLs.
                (None, DataType::Struct(_)) if !text.trim().is_empty() => {
                    Some(Value { text: b"{}", kind: Kind::Object(Vec::new()) })
                }
                (value, _) => value,
            }
        };
        let values: Vec<_> = call.text(0).iter().map(|text| parse(text?)).collect();
        build(values.iter().map(Option::as_ref).collect(), call.returns, call.zone)
    },
);

/// Spark reads an object as a list of one struct.
fn is_one_struct(value: &Value, data_type: &DataType) -> bool {
    matches!((&value.kind, data_type), (Kind::Object(_), DataType::List(item)) if matches!(item.data_type(), DataType::Struct(_)))
}

/// A struct fits whatever its fields hold, and a list or a map only if each element fits or is null.
fn fits(value: &Value, data_type: &DataType) -> bool {
    let fits_or_null = |value: &Value, data_type| matches!(value.kind, Kind::Null) || fits(value, data_type);
    match (&value.kind, data_type) {
        (Kind::Null, _) => false,
        (_, DataType::Utf8) | (Kind::Object(_), DataType::Struct(_)) | (Kind::Boolean, DataType::Boolean) => {
            true
        }
        (Kind::List(items), DataType::List(item)) => {
            items.iter().all(|value| fits_or_null(value, item.data_type()))
        }
        (Kind::Object(entries), DataType::Map(entry, _))
            if let DataType::Struct(fields) = entry.data_type() =>
        {
            entries.iter().all(|(_, value)| fits_or_null(value, fields[1].data_type()))
        }
        (Kind::Number, DataType::Timestamp(..)) => true,
        (Kind::Number, integer) if integer.is_integer() => {
            !value.text.iter().any(|byte| b".eEI".contains(byte))
        }
        (Kind::Number, number) => number.is_numeric(),
        (Kind::Text(_), other) => other.is_temporal() || other.is_decimal(),
        _ => false,
    }
}

fn build(mut values: Vec<Option<&Value>>, data_type: &DataType, zone: Option<Tz>) -> Result<ArrayRef> {
    values.iter_mut().for_each(|value| *value = value.filter(|value| fits(value, data_type)));
    let nulls = Some(NullBuffer::from_iter(values.iter().map(Option::is_some)));
    let kinds = || values.iter().map(|value| value.map(|value| &value.kind));
    let entries =
        || kinds().map(|kind| if let Some(Kind::Object(entries)) = kind { &entries[..] } else { &[] });
    Ok(match data_type {
        DataType::Struct(fields) => {
            let column = |field: &FieldRef| {
                let found = entries().map(|entries| entries.iter().rfind(|(key, _)| key == field.name()));
                build(found.map(|entry| entry.map(|(_, value)| value)).collect(), field.data_type(), zone)
            };
            Arc::new(StructArray::try_new(
                fields.clone(),
                fields.iter().map(column).collect::<Result<_>>()?,
                nulls,
            )?)
        }
        DataType::List(item) => {
            let items =
                || kinds().map(|kind| if let Some(Kind::List(items)) = kind { &items[..] } else { &[] });
            let elements = build(items().flatten().map(Some).collect(), item.data_type(), zone)?;
            let offsets = OffsetBuffer::from_lengths(items().map(<[_]>::len));
            Arc::new(ListArray::try_new(Arc::clone(item), offsets, elements, nulls)?)
        }
        DataType::Map(entry, _) if let DataType::Struct(fields) = entry.data_type() => {
            let keys = StringArray::from_iter(entries().flatten().map(|(key, _)| Some(key)));
            let values = build(
                entries().flatten().map(|(_, value)| Some(value)).collect(),
                fields[1].data_type(),
                zone,
            )?;
            let pairs = StructArray::try_new(fields.clone(), vec![Arc::new(keys), values], None)?;
            let offsets = OffsetBuffer::from_lengths(entries().map(<[_]>::len));
            Arc::new(MapArray::try_new(Arc::clone(entry), offsets, pairs, nulls, false)?)
        }
        DataType::Timestamp(..) => {
            let call = Call { arguments: Vec::new(), rows: values.len(), zone, returns: data_type };
            let time = |value: &Value| match &value.kind {
                Kind::Text(written) => Some(text::parse(written)?.in_zone(call.zone_or_utc())),
                _ => {
                    let seconds = str::from_utf8(value.text).ok()?.parse().ok()?;
                    Some(Time::instant(from_ticks(seconds, 1).ok()?, call.zone_or_utc()))
                }
            };
            call.write_times(|row| Ok(values[row].and_then(time)))?
        }
        _ => {
            let (mut texts, mut text) = (StringBuilder::new(), String::new());
            for value in &values {
                text.clear();
                match value.map(|value| (value, &value.kind)) {
                    None => texts.append_null(),
                    Some((_, Kind::Text(string))) => push_text(&mut texts, string)?,
                    Some((value, Kind::Number)) if data_type.is_numeric() => {
                        push_text(&mut texts, &String::from_utf8_lossy(value.text))?
                    }
                    Some((value, _)) => {
                        write_value(value, &mut text);
                        push_text(&mut texts, &text)?;
                    }
                }
            }
            cast(&texts.finish(), data_type)?
        }
    })
}
