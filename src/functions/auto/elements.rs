//! Reads a column's cells as levels, and its lists, maps, vectors and free text as elements.

use ctrsql_learn::text::Cell;
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use serde_json::Value;

use super::leaves::{is_deep, json_text};
use crate::functions::features::nested::{self, parse_json};
use crate::functions::features::texts::Texts;
use crate::functions::support::arguments::{doubles, is_text, list_item, plain};
use crate::values::{Recipe, Vectors, is_vector};

/// The cells of a column that is not nested. NULL, NaN and empty text are missing.
pub struct Cells {
    texts: Texts,
    nulls: Option<NullBuffer>,
    is_float: bool,
}

impl Cells {
    pub fn new(array: &dyn Array) -> Result<Self> {
        let array = cast(array, plain(array.data_type()))?;
        Ok(Self {
            texts: Texts::categories(&array)?,
            nulls: array.logical_nulls(),
            is_float: array.data_type().is_floating(),
        })
    }

    /// Each row's cell, which is of no meaning where the row is NULL.
    pub fn raw(&self) -> &[Cell] {
        &self.texts.cells
    }

    /// Whether the row is not NULL.
    #[inline]
    pub fn is_valid(&self, row: usize) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))
    }

    #[inline]
    pub fn get(&self, row: usize) -> Option<&[u8]> {
        self.is_valid(row)
            .then(|| self.texts.get(row).bytes())
            .filter(|text| !(text.is_empty() || self.is_float && text == b"NaN"))
    }
}

/// Calls `visit` with each run of letters and digits, in lower case.
pub fn for_each_word(text: &str, word: &mut String, mut visit: impl FnMut(&str)) {
    for run in text.split(|letter: char| !letter.is_alphanumeric()).filter(|run| !run.is_empty()) {
        word.clear();
        word.extend(run.chars().flat_map(char::to_lowercase));
        visit(word);
    }
}

/// Calls `visit` with the row, the level and the value of each element.
///
/// With `valued`, the level is a position or a map's key, and the value is its number. Otherwise the
/// level is a list's element or a map's `key=value`, and the value is 1.
pub fn for_each_element(
    name: &str,
    array: &ArrayRef,
    valued: bool,
    mut visit: impl FnMut(usize, &[u8], f64),
) -> Result<()> {
    if is_deep(array.data_type()) || holds_deep_json(name, array)? {
        let found = nested::features(name, array, valued)?;
        for (row, item) in
            (0..array.len()).flat_map(|row| found.items.of_row(row).map(move |item| (row, item)))
        {
            let level = found.texts.as_ref().map_or(&[][..], |texts| texts.get(item).bytes());
            visit(row, level, found.values.as_ref().map_or(1.0, |values| values[item]));
        }
        return Ok(());
    }
    let mut level = Vec::new();
    let mut emit =
        |row: usize, key: Option<&[u8]>, position: usize, text: Option<&[u8]>, number: Option<f64>| {
            let mut digits = itoa::Buffer::new();
            match (valued, key, text, number) {
                (true, _, _, Some(number)) if number.is_finite() && number != 0.0 => {
                    visit(row, key.unwrap_or_else(|| digits.format(position).as_bytes()), number)
                }
                (false, Some(key), Some(text), _) => {
                    level.clear();
                    [key, b"=", text].iter().for_each(|part| level.extend_from_slice(part));
                    visit(row, &level, 1.0)
                }
                (false, None, Some(text), _) => visit(row, text, 1.0),
                _ => {}
            }
        };
    let (lists, keys) = match array.data_type() {
        DataType::Null => return Ok(()),
        vector if is_vector(vector) => {
            let vectors = Vectors::new(array)?;
            // Any other vector was made from columns that are in the list themselves.
            let is_raw = |layout: usize| vectors.layouts()[layout].recipe == Recipe::SparseVector;
            for (row, vector) in vectors.iter().enumerate() {
                for (index, value) in vector
                    .filter(|vector| is_raw(vector.layout))
                    .into_iter()
                    .flat_map(|vector| vector.entries())
                {
                    emit(row, None, index as usize, None, Some(value));
                }
            }
            return Ok(());
        }
        text if is_text(text) => {
            for (row, text) in cast(array, &DataType::Utf8)?.as_string::<i32>().iter().enumerate() {
                for (position, (key, value)) in json_entries(&parse_json(name, text)?).enumerate() {
                    let text = json_text(value).filter(|text| !text.is_empty());
                    if valued && !value.is_number() && !value.is_null() {
                        return exec_err!(
                            "column {name} held numbers at the fit, but now holds {value}; pass numbers"
                        );
                    }
                    emit(
                        row,
                        key.as_deref().map(str::as_bytes),
                        position,
                        text.as_deref().map(str::as_bytes),
                        value.as_f64(),
                    );
                }
            }
            return Ok(());
        }
        DataType::Map(..) => {
            let map = array.as_map();
            let spans = map.value_offsets().iter().map(|&offset| offset as usize).collect::<Vec<_>>();
            ((spans, ArrayRef::clone(map.values())), Some(Cells::new(map.keys())?))
        }
        other => {
            let item = list_item(other).unwrap_or(&DataType::Null).clone();
            let lists = cast(array, &DataType::new_large_list(item, true))?;
            let lists = lists.as_list::<i64>();
            (
                (
                    lists.value_offsets().iter().map(|&offset| offset as usize).collect(),
                    ArrayRef::clone(lists.values()),
                ),
                None,
            )
        }
    };
    let (offsets, first) = (&lists.0, lists.0[0]);
    let values = lists.1.slice(first, offsets[array.len()] - first);
    if valued && !plain(values.data_type()).is_numeric() && !values.data_type().is_null() {
        return exec_err!("column {name} held numbers at the fit, but now holds other values; pass numbers");
    }
    let (numbers, cells) =
        if valued { (Some(doubles(&values)?), None) } else { (None, Some(Cells::new(&values)?)) };
    for row in (0..array.len()).filter(|&row| array.is_valid(row)) {
        for (position, item) in (offsets[row]..offsets[row + 1]).enumerate() {
            let key = keys.as_ref().map(|keys| keys.get(item).unwrap_or_default());
            let number = numbers
                .as_ref()
                .filter(|numbers| numbers.is_valid(item - first))
                .map(|numbers| numbers.value(item - first));
            emit(row, key, position, cells.as_ref().and_then(|cells| cells.get(item - first)), number);
        }
    }
    Ok(())
}

/// Whether a column of JSON text has arrays or objects within its arrays or objects.
fn holds_deep_json(name: &str, array: &ArrayRef) -> Result<bool> {
    if is_text(array.data_type()) {
        for text in cast(array, &DataType::Utf8)?.as_string::<i32>() {
            if json_entries(&parse_json(name, text)?).any(|(_, value)| value.is_array() || value.is_object())
            {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// The keys and values of an array, an object, or a vector as `--format json` prints one.
fn json_entries(value: &Value) -> Box<dyn Iterator<Item = (Option<String>, &Value)> + '_> {
    static ONE: std::sync::LazyLock<Value> = std::sync::LazyLock::new(|| 1.into());
    match (value, &value["indices"]) {
        (_, Value::Array(indices)) => {
            let number = move |position: usize| value["values"].get(position).unwrap_or(&ONE);
            Box::new(
                indices.iter().enumerate().map(move |(position, index)| (json_text(index), number(position))),
            )
        }
        (Value::Array(items), _) => Box::new(items.iter().map(|item| (None, item))),
        (Value::Object(fields), _) => Box::new(fields.iter().map(|(key, value)| (Some(key.clone()), value))),
        _ => Box::new(std::iter::empty()),
    }
}
