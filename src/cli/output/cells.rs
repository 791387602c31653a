//! Values as text.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StructArray, make_array};
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;

use super::far_times;
use crate::display::summarize;

/// Calls `visit` with each row's cells, `None` for a NULL. A vector shows at most `max_entries` entries.
pub fn each_row(
    batch: &RecordBatch,
    max_entries: usize,
    mut visit: impl FnMut(&[Option<String>]),
) -> Result<()> {
    let readable = |column| {
        replace_within(&replace_within(column, &|array| summarize(array, max_entries))?, &far_times::as_text)
    };
    let columns = batch.columns().iter().map(readable).collect::<Result<Vec<_>>>()?;
    let options = FormatOptions::new().with_null("NULL").with_display_error(false);
    let formatters =
        columns.iter().map(|column| Ok((ArrayFormatter::try_new(column, &options)?, column.logical_nulls())));
    let formatters = formatters.collect::<Result<Vec<_>>>()?;
    let mut cells = vec![None; columns.len()];
    for row in 0..batch.num_rows() {
        for (cell, (formatter, nulls)) in cells.iter_mut().zip(&formatters) {
            if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                *cell = None;
            } else {
                let text: &mut String = cell.get_or_insert_default();
                text.clear();
                formatter.value(row).write(text)?;
            }
        }
        visit(&cells);
    }
    Ok(())
}

/// Applies `replace` to `array`, or else to the arrays inside its structs and lists.
pub fn replace_within(
    array: &ArrayRef,
    replace: &dyn Fn(&dyn Array) -> Result<Option<ArrayRef>>,
) -> Result<ArrayRef> {
    if let Some(replaced) = replace(array)? {
        return Ok(replaced);
    }
    let retyped = |field: &FieldRef, child: &ArrayRef| {
        Arc::new(field.as_ref().clone().with_data_type(child.data_type().clone()))
    };
    if let Some(parent) = array.as_struct_opt().filter(|parent| parent.num_columns() > 0) {
        let children = parent
            .columns()
            .iter()
            .map(|child| replace_within(child, replace))
            .collect::<Result<Vec<_>>>()?;
        let fields =
            parent.fields().iter().zip(&children).map(|(field, child)| retyped(field, child)).collect();
        return Ok(Arc::new(StructArray::try_new(fields, children, parent.nulls().cloned())?));
    }
    let (DataType::List(item)
    | DataType::LargeList(item)
    | DataType::FixedSizeList(item, _)
    | DataType::Map(item, _)) = array.data_type()
    else {
        return Ok(Arc::clone(array));
    };
    let data = array.to_data();
    let items = replace_within(&make_array(data.child_data()[0].clone()), replace)?;
    if items.data_type() == item.data_type() {
        return Ok(Arc::clone(array));
    }
    let data_type = match array.data_type() {
        DataType::List(_) => DataType::List(retyped(item, &items)),
        DataType::Map(_, is_sorted) => DataType::Map(retyped(item, &items), *is_sorted),
        DataType::FixedSizeList(_, size) => DataType::FixedSizeList(retyped(item, &items), *size),
        _ => DataType::LargeList(retyped(item, &items)),
    };
    Ok(make_array(data.into_builder().data_type(data_type).child_data(vec![items.to_data()]).build()?))
}

pub fn is_number(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_number(values),
        _ => data_type.is_numeric(),
    }
}
