//! Batches in a temporary file, as an Arrow stream.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::spill_file::{SpillFile, SpillWriter};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::SpillMetrics;
use futures::StreamExt;

use crate::operators::compact::compact_batch;
use crate::operators::models::Handles;
use crate::operators::operator::{Batches, Task};

/// Packs and spills the batches of one input.
#[derive(Clone)]
pub struct Spill {
    pub schema: SchemaRef,
    runtime: Arc<RuntimeEnv>,
    metrics: SpillMetrics,
    handles: Arc<Handles>,
}

impl Spill {
    pub fn new(task: &Task, schema: SchemaRef) -> Self {
        let metrics = SpillMetrics::new(&task.metrics, task.partition);
        Self { schema, runtime: task.context.runtime_env(), metrics, handles: Arc::default() }
    }

    /// The form in which a batch is held or written: with no spare memory, and with handles for repeated models.
    pub fn pack(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        compact_batch(&self.handles.for_repeated(batch)?)
    }

    pub fn unpack(&self, packed: RecordBatch) -> Result<RecordBatch> {
        self.handles.restore_batch(packed)
    }

    pub fn writer(&self) -> Result<Writer> {
        let file = self.runtime.disk_manager.create_tmp_file("spilling")?;
        self.metrics.spill_file_count.add(1);
        let stream = StreamWriter::try_new(file.open_writer()?, &self.schema)?;
        Ok(Writer { stream, spilled: Spilled { spill: self.clone(), file, largest_batch: 0 } })
    }
}

pub struct Writer {
    stream: StreamWriter<Box<dyn SpillWriter>>,
    spilled: Spilled,
}

impl Writer {
    pub fn write(&mut self, packed: &RecordBatch) -> Result<()> {
        let batch = compact_batch(packed)?;
        self.spilled.spill.metrics.spilled_rows.add(batch.num_rows());
        self.spilled.largest_batch = self.spilled.largest_batch.max(batch.get_array_memory_size());
        Ok(self.stream.write(&batch)?)
    }

    pub fn finish(self) -> Result<Spilled> {
        self.stream.into_inner()?.finish()?;
        self.spilled.spill.metrics.spilled_bytes.add(self.spilled.file.size().unwrap_or(0) as usize);
        Ok(self.spilled)
    }
}

/// The file's space is freed when this and all its streams are dropped.
pub struct Spilled {
    spill: Spill,
    file: Arc<dyn SpillFile>,
    /// In bytes.
    pub largest_batch: usize,
}

impl Spilled {
    /// The unpacked batches, from the first.
    pub fn read(&self) -> Result<Batches> {
        let spill = self.spill.clone();
        let reader =
            SpillManager::new(Arc::clone(&spill.runtime), spill.metrics.clone(), Arc::clone(&spill.schema));
        let batches = reader.read_spill_as_stream_unbuffered(Arc::clone(&self.file), None)?;
        Ok(batches.map(move |batch| spill.unpack(batch?)).boxed())
    }
}
