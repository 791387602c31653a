//! Columns in a temporary file. The file has no name, so nothing is left behind even after a kill.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::ipc::reader::StreamDecoder;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use parking_lot::Mutex;

/// Opened at the first write.
#[derive(Debug, Default)]
pub struct SpillFile(Mutex<Option<File>>);

impl SpillFile {
    pub fn write(self: &Arc<Self>, column: ArrayRef) -> Result<Spilled> {
        let bytes = encode_column(column)?;
        let start = self.with_file(|file| {
            let start = file.seek(SeekFrom::End(0))?;
            file.write_all(&bytes).map(|()| start)
        })?;
        Ok(Spilled { file: Arc::clone(self), start, length: bytes.len() })
    }

    fn with_file<T>(&self, work: impl FnOnce(&mut File) -> io::Result<T>) -> Result<T> {
        let outcome = match &mut *self.0.lock() {
            Some(file) => work(file),
            unopened => tempfile::tempfile().and_then(|file| work(unopened.insert(file))),
        };
        outcome.map_err(cannot_spill)
    }
}

fn cannot_spill(error: io::Error) -> DataFusionError {
    exec_datafusion_err!(
        "a table does not fit in memory, and its temporary file in {} failed: {error}; \
         free some space there, set TMPDIR to another folder, or raise --memory-limit",
        std::env::temp_dir().display()
    )
}

#[derive(Debug)]
pub struct Spilled {
    file: Arc<SpillFile>,
    start: u64,
    length: usize,
}

impl Spilled {
    pub fn read(&self) -> Result<ArrayRef> {
        let mut bytes = vec![0; self.length];
        self.file.with_file(|file| {
            file.seek(SeekFrom::Start(self.start))?;
            file.read_exact(&mut bytes)
        })?;
        decode_column(bytes)
    }
}

/// Each column is an IPC stream of its own, since dictionaries differ from batch to batch.
pub fn encode_column(column: ArrayRef) -> Result<Vec<u8>> {
    let batch = RecordBatch::try_from_iter([("", column)])?;
    let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
    writer.write(&batch)?;
    Ok(writer.into_inner()?)
}

pub fn decode_column(bytes: Vec<u8>) -> Result<ArrayRef> {
    let batch = StreamDecoder::new().decode(&mut Buffer::from_vec(bytes))?;
    let column = batch.and_then(|batch| batch.columns().first().cloned());
    column.ok_or_else(|| exec_datafusion_err!("a table's temporary file is cut off"))
}
