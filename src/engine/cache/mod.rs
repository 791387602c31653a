//! Cached tables: batches held in memory within a share of the limit, and past it in temporary files.

mod compact;
mod ledger;
mod scan;
mod spill;
mod table;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryPool;

use crate::monitor::Monitor;
use compact::compact;
use ledger::{Holding, Ledger};
use spill::{SpillFile, Spilled};
pub use table::CachedTable;

/// What the tables of one engine share.
#[derive(Debug)]
pub struct Cache {
    ledger: Arc<Ledger>,
    monitor: Arc<Monitor>,
}

impl Cache {
    pub fn new(pool: &Arc<dyn MemoryPool>, memory_limit: usize, monitor: &Arc<Monitor>) -> Arc<Self> {
        // The rest is for queries and training.
        let budget = memory_limit / 5 * 2;
        Arc::new(Self { ledger: Ledger::new(pool, budget), monitor: Arc::clone(monitor) })
    }

    fn store(&self, batch: &RecordBatch, file: &Arc<SpillFile>) -> Result<Chunk> {
        let columns = batch.columns().iter().map(compact).collect::<Result<Vec<_>>>()?;
        let place = match self.ledger.hold(&columns) {
            Some(holding) => Place::Memory { columns, _holding: holding },
            None => Place::Disk(columns.into_iter().map(|column| file.write(column)).collect::<Result<_>>()?),
        };
        Ok(Chunk { rows: batch.num_rows(), place })
    }
}

/// One stored batch.
#[derive(Debug)]
struct Chunk {
    rows: usize,
    place: Place,
}

#[derive(Debug)]
enum Place {
    Memory {
        columns: Vec<ArrayRef>,
        _holding: Holding,
    },
    /// Column by column, so that a scan reads only those it needs.
    Disk(Vec<Spilled>),
}

impl Chunk {
    fn column(&self, place: usize) -> Result<ArrayRef> {
        match &self.place {
            Place::Memory { columns, .. } => Ok(Arc::clone(&columns[place])),
            Place::Disk(columns) => columns[place].read(),
        }
    }
}
