//! Rows in the stage folder. A batch is its count of rows, its columns' lengths, and those columns.

use std::io::{self, Read};
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;

use crate::engine::{compact, conform, decode_column, encode_column};
use crate::storage::{Extent, Folder, unique_name};

/// An extent ends once it is 1/16 of the file so far, so that a long file has few.
const MIN_EXTENT_DIVISOR: u64 = 16;

/// Writes the rows as a table of `schema` would hold them.
pub async fn write(
    mut batches: SendableRecordBatchStream,
    schema: &SchemaRef,
    folder: &Folder,
) -> Result<Vec<Extent>> {
    let mut writer = folder.create(&unique_name("part"))?;
    let (mut extents, mut rows) = (Vec::new(), 0);
    while let Some(batch) = batches.try_next().await? {
        if batch.num_rows() == 0 {
            continue;
        }
        let batch = conform(schema, &batch)?;
        let columns = batch.columns().iter().map(|column| encode_column(compact(column)?));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let head = [batch.num_rows(), columns.len()].into_iter().chain(columns.iter().map(Vec::len));
        writer.write(&head.flat_map(|number| (number as u64).to_le_bytes()).collect::<Vec<_>>())?;
        columns.iter().try_for_each(|column| writer.write(column))?;
        rows += batch.num_rows() as u64;
        let (in_file, in_extent) = writer.written();
        if in_extent >= in_file / MIN_EXTENT_DIVISOR {
            extents.push(writer.cut(std::mem::take(&mut rows)));
        }
    }
    extents.extend((rows > 0).then(|| writer.cut(rows)));
    writer.finish()?;
    Ok(extents)
}

/// The batches of an extent. `schema` is that of `columns`.
pub fn read(
    extent: &Extent,
    columns: Vec<usize>,
    schema: SchemaRef,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    let (mut reader, longest) = (extent.open()?, extent.len());
    Ok(std::iter::from_fn(move || {
        (!reader.is_at_end()).then(|| {
            let mut number = || {
                let mut bytes = [0; 8];
                reader.read_exact(&mut bytes).map(|()| u64::from_le_bytes(bytes))
            };
            let (rows, count) = (number()?, number()?);
            let lengths = (0..count).map(|_| number()).collect::<io::Result<Vec<_>>>()?;
            let mut wanted = vec![None; lengths.len()];
            for (index, length) in lengths.into_iter().enumerate() {
                if columns.contains(&index) {
                    let mut bytes = vec![0; length.min(longest) as usize];
                    reader.read_exact(&mut bytes)?;
                    wanted[index] = Some(decode_column(bytes)?);
                } else {
                    reader.skip(length);
                }
            }
            let arrays = columns.iter().filter_map(|&index| wanted.get(index)?.clone()).collect();
            let options = RecordBatchOptions::new().with_row_count(Some(rows as usize));
            Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), arrays, &options)?)
        })
    }))
}
