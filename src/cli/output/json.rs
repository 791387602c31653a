//! An array of objects, or one object to a line.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Builder, Int32Builder, Int64Array, ListBuilder, MapArray, RecordBatch,
    StringArray, StringBuilder, StructArray,
};
use datafusion::arrow::compute::{cast, max, min};
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema};
use datafusion::arrow::json::writer::{EncoderOptions, make_encoder};
use datafusion::common::Result;

use super::cells::{each_row, replace_within};
use super::writer::Writer;
use crate::charts::{Chart, is_chart, svg};
use crate::values::{Vectors, is_fitted, is_vector};

pub struct Json {
    is_array: bool,
    keys: Vec<String>,
    /// In an array, the latest row waits to learn whether a comma follows it.
    pending: Option<String>,
}

impl Json {
    pub fn new(is_array: bool, schema: &Schema) -> Self {
        // Readers keep only one of two equal keys, as after `SELECT a.id, b.id`.
        let mut keys: Vec<String> = Vec::new();
        for name in schema.fields().iter().map(|field| field.name()) {
            let numbered = (2..).map(|count| format!("{name}_{count}"));
            let mut free = numbered.filter(|key| !keys.contains(key) && schema.index_of(key).is_err());
            keys.push(if keys.contains(name) { free.next().unwrap_or_default() } else { name.clone() });
        }
        Self { is_array, keys, pending: None }
    }
}

impl Writer for Json {
    fn batch(&mut self, batch: &RecordBatch, text: &mut String) -> Result<()> {
        let columns = batch
            .columns()
            .iter()
            .map(|column| replace_within(column, &readable))
            .collect::<Result<Vec<_>>>()?;
        let fields = self
            .keys
            .iter()
            .zip(&columns)
            .map(|(key, column)| Field::new(key, column.data_type().clone(), true));
        let rows = StructArray::try_new_with_length(fields.collect(), columns, None, batch.num_rows())?;
        let field = Arc::new(Field::new("", rows.data_type().clone(), false));
        let options = EncoderOptions::default().with_explicit_nulls(true);
        let mut encoder = make_encoder(&field, &rows, &options)?;
        let mut bytes = Vec::new();
        for row in 0..rows.len() {
            bytes.clear();
            encoder.encode(row, &mut bytes);
            let object = String::from_utf8_lossy(&bytes);
            match &mut self.pending {
                _ if !self.is_array => text.extend([&object, "\n"]),
                None => self.pending = Some(format!("[{object}")),
                Some(pending) => {
                    text.extend([pending, ",\n"]);
                    pending.clear();
                    pending.extend([" ", &object]);
                }
            }
        }
        Ok(())
    }

    fn finish(&mut self, text: &mut String) {
        if self.is_array {
            text.extend([self.pending.as_deref().unwrap_or("["), "]\n"]);
        }
    }
}

/// A vector as its size, indices and values; a model or encoder without its payload; a chart with its
/// picture in place of that.
fn readable(array: &dyn Array) -> Result<Option<ArrayRef>> {
    let members: Vec<(&str, ArrayRef)> = if is_vector(array.data_type()) {
        let vectors = Vectors::new(array)?;
        let mut sizes = Int32Builder::new();
        let mut indices = ListBuilder::new(Int32Builder::new());
        let mut values = ListBuilder::new(Float64Builder::new());
        for vector in vectors.iter() {
            sizes.append_option(vector.map(|vector| vectors.layouts()[vector.layout].size as i32));
            for (index, value) in vector.iter().flat_map(|vector| vector.entries()) {
                indices.values().append_value(index as i32);
                values.values().append_value(value);
            }
            indices.append(true);
            values.append(true);
        }
        vec![
            ("size", Arc::new(sizes.finish())),
            ("indices", Arc::new(indices.finish())),
            ("values", Arc::new(values.finish())),
        ]
    } else if is_fitted(array.data_type()) {
        let members =
            array.as_struct().column_names().into_iter().zip(array.as_struct().columns().iter().cloned());
        let picture = is_chart(array.data_type()).then(|| pictures(array)).transpose()?;
        members
            .filter(|(name, _)| *name != "payload")
            .chain(picture.map(|picture| ("svg", picture)))
            .collect()
    } else if let Some(times) = super::far_times::as_text(array)? {
        return Ok(Some(times));
    } else if let Some(map) = array.as_map_opt().filter(|map| !matches!(map.key_type(), DataType::Utf8)) {
        return with_text_keys(map).and_then(|map| replace_within(&map, &readable)).map(Some);
    } else {
        return check_times(array).map(|()| None);
    };
    let fields: Fields =
        members.iter().map(|(name, column)| Field::new(*name, column.data_type().clone(), true)).collect();
    let columns = members.into_iter().map(|(_, column)| column).collect();
    Ok(Some(Arc::new(StructArray::try_new(fields, columns, array.nulls().cloned())?)))
}

/// An object's keys are text, so other keys are written as a table shows them.
fn with_text_keys(map: &MapArray) -> Result<ArrayRef> {
    let (entries, offsets, pairs, nulls, is_sorted) = map.clone().into_parts();
    let mut keys = StringBuilder::new();
    let keep = |key: &[Option<String>]| keys.append_value(key[0].as_deref().unwrap_or_default());
    each_row(&RecordBatch::try_from_iter([("key", Arc::clone(map.keys()))])?, usize::MAX, keep)?;
    let fields =
        Fields::from([Arc::new(Field::new("key", DataType::Utf8, false)), Arc::clone(&pairs.fields()[1])]);
    let entries = Arc::new(Field::new(entries.name(), DataType::Struct(fields.clone()), false));
    let pairs = StructArray::try_new(fields, vec![Arc::new(keys.finish()), Arc::clone(map.values())], None)?;
    Ok(Arc::new(MapArray::try_new(entries, offsets, pairs, nulls, is_sorted)?))
}

/// For a time that is out of range, Arrow's encoder would print the text of an error as the value.
fn check_times(array: &dyn Array) -> Result<()> {
    if !matches!(array.data_type(), DataType::Timestamp(..) | DataType::Date32 | DataType::Date64) {
        return Ok(());
    }
    let ticks = cast(array, &DataType::Int64)?;
    let ticks: &Int64Array = ticks.as_primitive();
    let ends = cast(&Int64Array::from(vec![min(ticks), max(ticks)]), array.data_type())?;
    each_row(&RecordBatch::try_from_iter([("ends", ends)])?, 0, |_| ())
}

fn pictures(charts: &dyn Array) -> Result<ArrayRef> {
    let picture = |row| Ok(Chart::from_array(charts, row)?.map(|chart| svg::draw(&chart, svg::USUAL_WIDTH)));
    Ok(Arc::new((0..charts.len()).map(picture).collect::<Result<StringArray>>()?))
}
