//! The kinds of work that ctrsql gives to workers, and the messages that carry their input and results.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, LargeBinaryArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, exec_datafusion_err};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::functions::remote::PortableTable;
use crate::storage::Folder;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Work {
    /// Returns the number of threads of all the workers, which the scheduler fills in.
    CountThreads { threads: usize },
    /// Reads files. An assignment is the number of a partition.
    Read(Box<FileScan>),
    /// Reads a staged table. An assignment is a list of extents.
    Load { columns: Vec<usize>, rows: usize },
    /// Writes its input plan's rows to `folder`, and returns their extents.
    Store { folder: Folder },
    /// An assignment is a list of shard requests, each of which gets one response.
    Train,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FileScan {
    pub table: PortableTable,
    pub projection: Option<Vec<usize>>,
    pub limit: Option<usize>,
    pub partitions: usize,
}

/// The schema of assignments and of results.
pub fn message_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("message", DataType::LargeBinary, false)]))
}

pub fn message(bytes: &[u8]) -> Result<RecordBatch> {
    Ok(RecordBatch::try_new(message_schema(), vec![Arc::new(LargeBinaryArray::from_vec(vec![bytes]))])?)
}

pub fn messages(batch: &RecordBatch) -> impl Iterator<Item = &[u8]> {
    batch.columns().iter().filter_map(|column| column.as_binary_opt::<i64>()).flatten().flatten()
}

pub fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(|error| {
        exec_datafusion_err!("a message cannot be read ({error}); run the same ctrsql on every machine")
    })
}
