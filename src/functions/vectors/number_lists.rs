//! A list of numbers in `vector`, where each position is a column of its own: `embedding[1]`, `embedding[2]` and so on.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, new_null_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use crate::functions::support::arguments::{describe, list_item, plain};
use crate::values::Sources;

pub fn is_number_list(data_type: &DataType) -> bool {
    list_item(data_type)
        .is_some_and(|item| item.is_numeric() || matches!(item, DataType::Boolean | DataType::Null))
}

pub fn position_name(list: &str, position: usize) -> String {
    format!("{list}[{}]", position + 1)
}

/// The inputs behind the names of a vector's entries, each with its length if it is a list.
pub fn inputs<'a>(names: &'a [String], sources: &'a Sources) -> Vec<(&'a String, Option<usize>)> {
    let (mut inputs, mut position) = (Vec::new(), 0);
    while let Some(name) = names.get(position) {
        let list = name.strip_suffix("[1]").and_then(|list| sources.lists.get_key_value(list));
        let length = list.map(|(_, &length)| length.clamp(1, names.len() - position));
        inputs.push((list.map_or(name, |(list, _)| list), length));
        position += length.unwrap_or(1);
    }
    inputs
}

/// A column for each position. Without a `length`, every list must be as long as the first.
pub fn positions(name: &str, array: &ArrayRef, length: Option<usize>) -> Result<Vec<ArrayRef>> {
    let declared = match plain(array.data_type()) {
        DataType::FixedSizeList(_, size) => Some(*size as usize),
        DataType::Null => {
            return Ok(vec![new_null_array(&DataType::Float64, array.len()); length.unwrap_or(1)]);
        }
        list if is_number_list(list) => None,
        other => {
            return exec_err!(
                "column {name} was a list of numbers in training, but now is {}; pass a list",
                describe(other)
            );
        }
    };
    let lists = cast(array, &DataType::new_large_list(DataType::Float64, true))?;
    let lists = lists.as_list::<i64>();
    let numbers = lists.values().as_primitive::<Float64Type>();
    // An empty list counts as NULL.
    let starts: Vec<_> = (0..lists.len())
        .map(|row| {
            (lists.is_valid(row) && lists.value_length(row) > 0).then(|| lists.value_offsets()[row] as usize)
        })
        .collect();
    let mut lengths =
        (0..lists.len()).filter(|&row| starts[row].is_some()).map(|row| lists.value_length(row) as usize);
    let length = length.or(declared).or_else(|| lengths.next()).or(lists.is_empty().then_some(1)).ok_or_else(|| {
        exec_datafusion_err!(
            "column {name} holds only NULL or empty lists in a batch of rows, so their length is not known; filter them \
             out, or fill them with coalesce"
        )
    })?;
    if let Some(other) = lengths.find(|&other| other != length) {
        return exec_err!(
            "column {name} holds a list of {other} numbers where {length} are needed; give all one length, or use \
             hash_features"
        );
    }
    let column = |position: usize| {
        let number = |start: &Option<usize>| {
            start.map(|start| start + position).filter(|&at| numbers.is_valid(at)).map(|at| numbers.value(at))
        };
        Arc::new(starts.iter().map(number).collect::<Float64Array>()) as ArrayRef
    };
    Ok((0..length).map(column).collect())
}
