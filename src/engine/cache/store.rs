//! Stores batches in memory, or in a temporary file once the tables' share of the limit is used up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryPool;

use super::accounting::{BufferAccounts, BufferReservation};
use super::remote::RemoteBackend;
use super::spill::{SpillFile, Spilled};
use crate::monitor::Monitor;
use crate::operators::{compact, unshared};
use crate::read::convert;

/// The share of the memory limit that tables may take. The rest is for queries and training.
const TABLE_PERCENT: usize = 40;

/// What the tables of one engine share.
#[derive(Debug)]
pub struct Cache {
    accounts: Arc<BufferAccounts>,
    pub monitor: Arc<Monitor>,
    /// If set, it stores every table.
    pub remote: Option<Arc<dyn RemoteBackend>>,
    /// Whether any table has been [`Location::Borrowed`], whose memory a stored one must not share.
    pub has_borrowed: AtomicBool,
}

impl Cache {
    pub fn new(
        pool: &Arc<dyn MemoryPool>,
        memory_limit: usize,
        monitor: &Arc<Monitor>,
        remote: Option<Arc<dyn RemoteBackend>>,
    ) -> Arc<Self> {
        let budget = memory_limit / 100 * TABLE_PERCENT;
        Arc::new(Self {
            accounts: BufferAccounts::new(pool, budget),
            monitor: Arc::clone(monitor),
            remote,
            has_borrowed: false.into(),
        })
    }

    pub fn store(&self, batch: &RecordBatch, file: &Arc<SpillFile>) -> Result<Chunk> {
        let mut columns = batch.columns().iter().map(compact).collect::<Result<Vec<_>>>()?;
        if self.has_borrowed.load(Ordering::Relaxed) {
            columns = columns.into_iter().map(unshared).collect::<Result<_>>()?;
        }
        let location = match self.accounts.reserve(&columns) {
            Some(reservation) => Location::Memory { columns, _reservation: reservation },
            None => {
                Location::Disk(columns.into_iter().map(|column| file.write(column)).collect::<Result<_>>()?)
            }
        };
        Ok(Chunk { rows: batch.num_rows(), location })
    }
}

/// One stored batch.
#[derive(Debug)]
pub struct Chunk {
    pub rows: usize,
    pub location: Location,
}

#[derive(Debug)]
pub enum Location {
    Memory {
        columns: Vec<ArrayRef>,
        _reservation: BufferReservation,
    },
    /// Column by column, so that a scan reads only those it needs.
    Disk(Vec<Spilled>),
    /// The caller's memory, which the limit does not count. A column gets the table's type when it is read.
    Borrowed {
        columns: Vec<ArrayRef>,
        schema: SchemaRef,
    },
}

impl Chunk {
    pub fn column(&self, index: usize) -> Result<ArrayRef> {
        match &self.location {
            Location::Memory { columns, .. } => Ok(Arc::clone(&columns[index])),
            Location::Disk(columns) => columns[index].read(),
            Location::Borrowed { columns, schema } => {
                convert(&columns[index], columns[index].data_type(), schema.field(index).data_type())
            }
        }
    }
}
