//! Copies an array that would keep much more memory alive than it uses, such as a small slice of a large one.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, GenericByteViewArray, GenericListArray, OffsetSizeTrait,
    RecordBatch, RecordBatchOptions, StructArray, UInt64Array,
};
use datafusion::arrow::buffer::{Buffer, OffsetBuffer};
use datafusion::arrow::compute::{interleave, take};
use datafusion::arrow::datatypes::{ByteViewType, DataType, FieldRef};
use datafusion::common::Result;

pub fn compact_batch(batch: &RecordBatch) -> Result<RecordBatch> {
    with_columns(batch, batch.columns().iter().map(compact), batch.num_rows())
}

/// A compact batch of the rows at `indices`, each the index of a batch and of a row in it.
pub fn gather(batches: &[RecordBatch], indices: &[(usize, usize)]) -> Result<RecordBatch> {
    let columns = (0..batches[0].num_columns()).map(|index| {
        let arrays: Vec<_> = batches.iter().map(|batch| batch.column(index).as_ref()).collect();
        compact(&interleave(&arrays, indices)?)
    });
    with_columns(&batches[0], columns, indices.len())
}

fn with_columns(
    like: &RecordBatch,
    columns: impl Iterator<Item = Result<ArrayRef>>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(like.schema(), columns.collect::<Result<_>>()?, &options)?)
}

/// Slices of at most `rows` rows, none of them empty.
pub fn slices(batch: RecordBatch, rows: usize) -> impl Iterator<Item = RecordBatch> {
    (0..batch.num_rows())
        .step_by(rows)
        .map(move |start| batch.slice(start, rows.min(batch.num_rows() - start)))
}

pub fn compact(array: &ArrayRef) -> Result<ArrayRef> {
    match array.data_type() {
        DataType::Struct(fields) if !fields.is_empty() => {
            let children = array.as_struct().columns().iter().map(compact);
            let children = children.collect::<Result<_>>()?;
            Ok(Arc::new(StructArray::try_new(fields.clone(), children, array.nulls().cloned())?))
        }
        DataType::List(item) => compact_list(array.as_list::<i32>(), item),
        DataType::LargeList(item) => compact_list(array.as_list::<i64>(), item),
        DataType::Utf8View => compact_views(array.as_string_view()),
        DataType::BinaryView => compact_views(array.as_binary_view()),
        _ => {
            let data = array.to_data();
            let mut buffers = Vec::new();
            each_buffer(&data, &mut |buffer| buffers.push(buffer.clone()));
            match is_wasteful(&buffers, data.get_slice_memory_size()?) {
                true => copy(array),
                false => Ok(Arc::clone(array)),
            }
        }
    }
}

fn compact_list<O: OffsetSizeTrait>(list: &GenericListArray<O>, item: &FieldRef) -> Result<ArrayRef> {
    let mut offsets = list.offsets().clone();
    let (start, end) = (offsets[0].as_usize(), offsets[list.len()].as_usize());
    let buffer = offsets.inner().inner();
    if start > 0 || is_wasteful(std::slice::from_ref(buffer), buffer.len()) {
        offsets = OffsetBuffer::from_lengths(list.offsets().lengths());
    }
    let items = compact(&list.values().slice(start, end - start))?;
    Ok(Arc::new(GenericListArray::try_new(Arc::clone(item), offsets, items, list.nulls().cloned())?))
}

fn compact_views<T: ByteViewType>(array: &GenericByteViewArray<T>) -> Result<ArrayRef> {
    // A model repeated in every row counts once per row here, so it is never copied per row.
    let array = match is_wasteful(array.data_buffers(), array.total_buffer_bytes_used()) {
        true => array.gc(),
        false => array.clone(),
    };
    let views = array.views().inner();
    match is_wasteful(std::slice::from_ref(views), views.len()) {
        true => copy(&array),
        false => Ok(Arc::new(array)),
    }
}

/// Whether `buffers` hold over a quarter more memory than is used, which is worth one copy to free.
fn is_wasteful(buffers: &[Buffer], bytes_used: usize) -> bool {
    /// Allocations are rounded up, so a small array always has some slack.
    const PADDING: usize = 256;
    let mut seen = foldhash::HashSet::default();
    let distinct = buffers.iter().filter(|buffer| seen.insert(address(buffer)));
    distinct.map(Buffer::capacity).sum::<usize>() > bytes_used.saturating_add(bytes_used / 4 + PADDING)
}

/// Copies the values of fixed width, which are those that a NumPy array can lend and later change.
pub fn unshared(array: ArrayRef) -> Result<ArrayRef> {
    match array.data_type() {
        DataType::Struct(fields) if !fields.is_empty() => {
            let children =
                array.as_struct().columns().iter().cloned().map(unshared).collect::<Result<_>>()?;
            Ok(Arc::new(StructArray::try_new(fields.clone(), children, array.nulls().cloned())?))
        }
        data_type if data_type.is_primitive() => copy(&array),
        _ => Ok(array),
    }
}

fn copy(array: &dyn Array) -> Result<ArrayRef> {
    Ok(take(array, &UInt64Array::from_iter_values(0..array.len() as u64), None)?)
}

pub fn address(buffer: &Buffer) -> usize {
    buffer.data_ptr().as_ptr() as usize
}

pub fn each_buffer(data: &ArrayData, visit: &mut dyn FnMut(&Buffer)) {
    data.buffers().iter().chain(data.nulls().map(|nulls| nulls.buffer())).for_each(&mut *visit);
    data.child_data().iter().for_each(|child| each_buffer(child, visit));
}
