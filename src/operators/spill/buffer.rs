//! Batches that an operator holds: in memory until it says otherwise, and then in a file.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use futures::{StreamExt, stream};

use super::file::{Spill, Spilled, Writer};
use crate::operators::operator::Batches;

pub struct Buffer {
    pub spill: Spill,
    pub rows: usize,
    packed: Vec<RecordBatch>,
    memory: RecordBatchMemoryCounter,
    writer: Option<Writer>,
}

impl Buffer {
    pub fn new(spill: Spill) -> Self {
        Self { spill, rows: 0, packed: Vec::new(), memory: RecordBatchMemoryCounter::new(), writer: None }
    }

    pub fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let packed = self.spill.pack(batch)?;
        self.rows += packed.num_rows();
        match &mut self.writer {
            Some(writer) => writer.write(&packed)?,
            None => {
                self.memory.count_batch(&packed);
                self.packed.push(packed);
            }
        }
        Ok(())
    }

    /// The memory of the batches that are not in the file.
    pub fn bytes(&self) -> usize {
        self.memory.memory_usage()
    }

    /// The packed batches that are not in the file.
    pub fn packed(&self) -> &[RecordBatch] {
        &self.packed
    }

    pub fn is_spilled(&self) -> bool {
        self.writer.is_some()
    }

    /// Writes the batches to a file, where all later ones go too.
    pub fn move_to_file(&mut self) -> Result<()> {
        if self.writer.is_none() {
            let writer = self.writer.insert(self.spill.writer()?);
            self.memory = RecordBatchMemoryCounter::new();
            self.packed.drain(..).try_for_each(|batch| writer.write(&batch))?;
        }
        Ok(())
    }

    /// Leaves this buffer empty, and returns what it was.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.spill.clone()))
    }

    pub fn finish(self) -> Result<Buffered> {
        Ok(match self.writer {
            Some(writer) => Buffered::File(writer.finish()?),
            None => Buffered::Memory(self.spill, self.packed),
        })
    }
}

pub enum Buffered {
    Memory(Spill, Vec<RecordBatch>),
    File(Spilled),
}

impl Buffered {
    /// The batches as they were pushed. Once `self` is dropped, the stream frees each batch that it gives.
    pub fn read(&self) -> Result<Batches> {
        match self {
            Self::File(file) => file.read(),
            Self::Memory(spill, packed) => {
                let spill = spill.clone();
                Ok(stream::iter(packed.clone()).map(move |batch| spill.unpack(batch)).boxed())
            }
        }
    }
}
