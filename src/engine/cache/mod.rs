//! Cached tables: batches held in memory within a share of the limit, and past it in temporary files.

mod compact;
mod elsewhere;
mod ledger;
mod scan;
mod spill;
mod table;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryPool;

use crate::monitor::Monitor;
pub use compact::compact;
pub use elsewhere::{Elsewhere, Part};
use ledger::{Holding, Ledger};
use spill::{SpillFile, Spilled};
pub use table::CachedTable;
#[cfg(feature = "cluster")]
pub use {
    spill::{decode_column, encode_column},
    table::conform,
};

/// What the tables of one engine share.
#[derive(Debug)]
pub struct Cache {
    ledger: Arc<Ledger>,
    monitor: Arc<Monitor>,
    /// Holds every table, where it is set.
    elsewhere: Option<Arc<dyn Elsewhere>>,
}

impl Cache {
    pub fn new(
        pool: &Arc<dyn MemoryPool>,
        memory_limit: usize,
        monitor: &Arc<Monitor>,
        elsewhere: Option<Arc<dyn Elsewhere>>,
    ) -> Arc<Self> {
        // The rest is for queries and training.
        let budget = memory_limit / 5 * 2;
        Arc::new(Self { ledger: Ledger::new(pool, budget), monitor: Arc::clone(monitor), elsewhere })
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
