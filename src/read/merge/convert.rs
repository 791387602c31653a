//! Converts a file's column to the type of its table, and refuses to change a value.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, FixedSizeBinaryArray, LargeListArray, MapArray, StringViewBuilder, StructArray,
    new_null_array,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options, is_null, nullif};
use datafusion::arrow::datatypes::DataType::{self, *};
use datafusion::arrow::datatypes::{FieldRef, Fields};
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::spark_vector;
use super::types::{list_item, matching_field};
use crate::values::is_vector;

/// `stored` is the type of `array`, but with the names by which the table knows the fields of its structs.
pub fn convert(array: &ArrayRef, stored: &DataType, to: &DataType) -> Result<ArrayRef> {
    if stored == to && array.data_type() == to {
        return Ok(Arc::clone(array));
    }
    Ok(match (array.data_type(), stored, to) {
        (Null, ..) => new_null_array(to, array.len()),
        (Dictionary(_, values), Dictionary(_, stored), _) if !matches!(to, Dictionary(..)) => {
            convert(&exactly(array, values)?, stored, to)?
        }
        (FixedSizeBinary(16), _, Utf8View) => uuids_as_text(array.as_fixed_size_binary()),
        (Struct(_), ..) if spark_vector::is_spark_vector(stored) && is_vector(to) => {
            spark_vector::convert(array.as_struct())?
        }
        (Struct(_), Struct(stored), Struct(fields)) => {
            let position = |field: usize| matching_field(stored, fields[field].name(), fields);
            Arc::new(convert_struct(array.as_struct(), stored, fields, position)?)
        }
        (Map(..), Map(stored, _), Map(entries, is_sorted)) => {
            let (Struct(stored), Struct(pair)) = (stored.data_type(), entries.data_type()) else {
                return exec_err!("a map has no keys");
            };
            let map = array.as_map();
            let pairs = convert_struct(map.entries(), stored, pair, Some)?;
            let (offsets, nulls) = (map.offsets().clone(), map.nulls().cloned());
            Arc::new(MapArray::try_new(Arc::clone(entries), offsets, pairs, nulls, *is_sorted)?)
        }
        (actual, ..) => match (list_item(actual), list_item(stored), list_item(to)) {
            (Some(actual), Some(stored), Some(item)) => {
                let lists = exactly(array, &LargeList(Arc::clone(actual)))?;
                let (_, offsets, items, nulls) = lists.as_list::<i64>().clone().into_parts();
                let items = convert(&items, stored.data_type(), item.data_type())?;
                exactly(&LargeListArray::try_new(Arc::clone(item), offsets, items, nulls)?, to)?
            }
            _ => convert_values(array, to)?,
        },
    })
}

/// `position` gives the child of `array` that holds each of `fields`.
fn convert_struct(
    array: &StructArray,
    stored: &Fields,
    fields: &Fields,
    position: impl Fn(usize) -> Option<usize>,
) -> Result<StructArray> {
    let child = |(index, field): (usize, &FieldRef)| {
        let Some(position) =
            position(index).filter(|&position| position < array.num_columns().min(stored.len()))
        else {
            return Ok(new_null_array(field.data_type(), array.len()));
        };
        let mut child = Arc::clone(array.column(position));
        if array.null_count() > 0 && field.is_nullable() && !array.fields()[position].is_nullable() {
            child = nullif(&child, &is_null(array)?)?;
        }
        convert(&child, stored[position].data_type(), field.data_type())
    };
    let children = fields.iter().enumerate().map(child).collect::<Result<_>>()?;
    Ok(StructArray::try_new_with_length(fields.clone(), children, array.nulls().cloned(), array.len())?)
}

fn convert_values(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let converted = exactly(array, to)?;
    let may_round = array.data_type().is_integer() && to.is_floating();
    if may_round && !exactly(&converted, array.data_type()).is_ok_and(|back| &back == array) {
        return Err(does_not_fit(to));
    }
    Ok(converted)
}

fn exactly(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    let options = CastOptions { safe: false, ..CastOptions::default() };
    let converted = cast_with_options(array, to, &options).map_err(|_| does_not_fit(to))?;
    if converted.logical_null_count() > array.logical_null_count() {
        return Err(does_not_fit(to));
    }
    Ok(converted)
}

fn does_not_fit(to: &DataType) -> datafusion::common::DataFusionError {
    exec_datafusion_err!(
        "a value does not fit {to}, the type that the other files need; read the files apart"
    )
}

/// In lower case, as 8-4-4-4-12 digits.
fn uuids_as_text(uuids: &FixedSizeBinaryArray) -> ArrayRef {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    let mut texts = StringViewBuilder::with_capacity(uuids.len());
    let mut text = String::new();
    for uuid in uuids {
        text.clear();
        for (position, byte) in uuid.unwrap_or_default().iter().enumerate() {
            if matches!(position, 4 | 6 | 8 | 10) {
                text.push('-');
            }
            text.extend([byte >> 4, byte & 15].map(|digit| char::from(DIGITS[usize::from(digit)])));
        }
        texts.append_option(uuid.map(|_| &text));
    }
    Arc::new(texts.finish())
}
