//! Sorts rows into a file for each partition, in bounded memory however many partitions there are.
//!
//! Rows gather in a buffer. When it is full, each partition's rows go to its file. A file stays open for the next
//! buffer if there is room, and otherwise the partition gets another file then.

use std::collections::{BTreeSet, VecDeque};
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::{Result, exec_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use futures::TryStreamExt;

use super::file_writer::{Closing, FileWriter};
use super::keys::{Keys, plain_type};
use crate::operators::{compact_batch, gather};

const MAX_BUFFER_BYTES: usize = 256 << 20;
/// Well within the usual limit of 1,024 descriptors, and a Parquet writer has buffers for each column.
const MAX_OPEN_FILES: usize = 128;
/// Files that are finished and synced side by side.
const MAX_CLOSING_FILES: usize = 8;
/// More than this is most likely a key such as a timestamp or an id, chosen by mistake.
const MAX_PARTITIONS: usize = 100_000;
/// A Parquet writer holds a row group, which has this many rows by default.
const ROWS_HELD_BY_A_WRITER: usize = 1 << 20;

/// Where and how the files are written.
pub struct Output<'a> {
    pub state: &'a SessionState,
    pub format: &'a dyn FileFormat,
    pub keys: &'a Keys,
    /// The positions of the columns that the files hold.
    pub columns: Vec<usize>,
    /// File `n` is written here under the name `n`, which no reader's glob for data files matches.
    pub staging: &'a Path,
    pub is_kept: bool,
}

#[derive(Default)]
pub struct Written {
    pub rows: u64,
    /// The partition's folder for each file.
    pub folders: Vec<String>,
    /// The keys that were empty text in some row.
    pub empty_keys: BTreeSet<String>,
}

struct Partition {
    folder: String,
    /// Its rows in the buffer, each as a batch and a row.
    waiting: Vec<(usize, usize)>,
    file: Option<FileWriter>,
}

struct Partitioner<'a> {
    output: Output<'a>,
    schema: SchemaRef,
    memory_limit: usize,
    buffer: Vec<RecordBatch>,
    buffer_bytes: usize,
    partitions: Vec<Partition>,
    closing: VecDeque<Closing>,
    written: Written,
}

pub async fn write(output: Output<'_>, mut rows: SendableRecordBatchStream) -> Result<Written> {
    // Each batch may have a dictionary of its own, whose keys would overflow when batches are merged.
    let input = rows.schema();
    let plain = |&column: &usize| {
        let field = input.field(column);
        field.clone().with_data_type(plain_type(field.data_type()).clone()).with_nullable(true)
    };
    let schema = Arc::new(Schema::new(output.columns.iter().map(plain).collect::<Vec<_>>()));
    let key_types =
        output.keys.columns.iter().map(|column| SortField::new(plain(column).data_type().clone()));
    let converter = RowConverter::new(key_types.collect())?;
    let memory_limit = match output.state.runtime_env().memory_pool.memory_limit() {
        MemoryLimit::Finite(bytes) => bytes,
        _ => usize::MAX,
    };
    let mut partitioner = Partitioner {
        output,
        schema,
        memory_limit,
        buffer: Vec::new(),
        buffer_bytes: 0,
        partitions: Vec::new(),
        closing: VecDeque::new(),
        written: Written::default(),
    };
    if partitioner.output.keys.columns.is_empty() {
        // Even with no rows there is a file, which gives readers the columns.
        partitioner.partitions.push(Partition { folder: String::new(), waiting: Vec::new(), file: None });
        partitioner.send(0, RecordBatch::new_empty(Arc::clone(&partitioner.schema))).await?;
        while let Some(batch) = rows.try_next().await? {
            partitioner.send(0, partitioner.stored_columns(&batch)?).await?;
        }
    } else {
        let mut numbers = foldhash::HashMap::default();
        while let Some(batch) = rows.try_next().await? {
            partitioner.push(&batch, &converter, &mut numbers)?;
            if partitioner.buffer_bytes > MAX_BUFFER_BYTES.min(memory_limit / 4) {
                partitioner.flush(MAX_OPEN_FILES).await?;
            }
        }
    }
    partitioner.flush(0).await?;
    for file in partitioner.closing {
        file.finished().await?;
    }
    Ok(partitioner.written)
}

fn plain_columns(batch: &RecordBatch, columns: &[usize]) -> Result<Vec<ArrayRef>> {
    let columns = columns.iter().map(|&column| batch.column(column));
    columns.map(|column| Ok(cast(column, plain_type(column.data_type()))?)).collect()
}

impl Partitioner<'_> {
    fn stored_columns(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), plain_columns(batch, &self.output.columns)?)?)
    }

    fn push(
        &mut self,
        batch: &RecordBatch,
        converter: &RowConverter,
        numbers: &mut foldhash::HashMap<Vec<u8>, usize>,
    ) -> Result<()> {
        let keys = plain_columns(batch, &self.output.keys.columns)?;
        for (row, key) in converter.convert_columns(&keys)?.iter().enumerate() {
            let number = match numbers.get(key.data()) {
                Some(&number) => number,
                None if numbers.len() == MAX_PARTITIONS => {
                    return exec_err!(
                        "COPY: PARTITIONED BY gives over {MAX_PARTITIONS} folders; partition by a coarser key, such as the day"
                    );
                }
                None => {
                    let on_empty = |key: &str| _ = self.written.empty_keys.insert(key.to_owned());
                    let folder = self.output.keys.folder(&keys, row, on_empty)?;
                    self.partitions.push(Partition { folder, waiting: Vec::new(), file: None });
                    *numbers.entry(key.data().to_vec()).or_insert(self.partitions.len() - 1)
                }
            };
            self.partitions[number].waiting.push((self.buffer.len(), row));
        }
        let stored = compact_batch(&self.stored_columns(batch)?)?;
        self.buffer_bytes += stored.get_array_memory_size() + stored.num_rows() * size_of::<(usize, usize)>();
        self.buffer.push(stored);
        Ok(())
    }

    /// Empties the buffer, and leaves up to `most_open` files open.
    async fn flush(&mut self, most_open: usize) -> Result<()> {
        let buffer = std::mem::take(&mut self.buffer);
        let buffer_rows: usize = buffer.iter().map(RecordBatch::num_rows).sum();
        let row_bytes = std::mem::take(&mut self.buffer_bytes) / buffer_rows.max(1);
        // Those that are open come first, so that they stay so.
        let mut order: Vec<_> = (0..self.partitions.len()).collect();
        order.sort_by_key(|&number| self.partitions[number].file.is_none());
        let (mut open, mut held_bytes) = (0, 0);
        for number in order {
            let waiting = std::mem::take(&mut self.partitions[number].waiting);
            for rows in waiting.chunks(self.output.state.config().batch_size().max(1)) {
                self.send(number, gather(&buffer, rows)?).await?;
            }
            let Some(file) = &self.partitions[number].file else { continue };
            let bytes = file.rows.min(ROWS_HELD_BY_A_WRITER) * row_bytes;
            // Encoded rows take a fraction of these bytes. Input that is sorted by key never returns to a partition.
            if open < most_open && !waiting.is_empty() && held_bytes + bytes <= self.memory_limit / 2 {
                (open, held_bytes) = (open + 1, held_bytes + bytes);
            } else {
                self.close(number).await?;
            }
        }
        Ok(())
    }

    async fn send(&mut self, number: usize, batch: RecordBatch) -> Result<()> {
        let Output { state, format, staging, is_kept, .. } = self.output;
        let most_rows = state.config_options().execution.soft_max_rows_per_output_file.get();
        if self.partitions[number].file.as_ref().is_some_and(|file| file.rows >= most_rows) {
            self.close(number).await?;
        }
        let Partition { folder, file, .. } = &mut self.partitions[number];
        let file = match file {
            Some(file) => file,
            None => {
                let path = staging.join(self.written.folders.len().to_string());
                self.written.folders.push(folder.clone());
                file.insert(FileWriter::create(state, format, &self.schema, &path, is_kept).await?)
            }
        };
        self.written.rows += batch.num_rows() as u64;
        file.write(batch).await
    }

    async fn close(&mut self, number: usize) -> Result<()> {
        self.closing.extend(self.partitions[number].file.take().map(FileWriter::close));
        if self.closing.len() > MAX_CLOSING_FILES
            && let Some(oldest) = self.closing.pop_front()
        {
            oldest.finished().await?;
        }
        Ok(())
    }
}
