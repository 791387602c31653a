//! Keeps any number of spill files as blocks of a few files that have no name.
//!
//! So nothing is left on the disk after an error or a kill, and a query cannot run out of file descriptors.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use bytes::Bytes;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::spill_file::{SpillFile, SpillWriter, TempFileFactory};
use futures::{Stream, stream};
use parking_lot::Mutex;

/// Large enough for a disk's full speed, and small enough for a merge to hold one of each of its inputs.
const BLOCK_BYTES: usize = 256 << 10;
/// One thread at a time reads or writes a file. This many keep a disk busy.
const FILES: usize = 8;

#[derive(Default)]
pub struct SharedTempFiles {
    /// A file is closed, which frees its space, once none of its blocks is in use.
    files: [Mutex<Weak<Mutex<BlockFile>>>; FILES],
    created: AtomicUsize,
}

impl TempFileFactory for SharedTempFiles {
    fn create_temp_file(&self, _: &str) -> Result<Arc<dyn SpillFile>> {
        let mut slot = self.files[self.created.fetch_add(1, Ordering::Relaxed) % FILES].lock();
        let file = match slot.upgrade() {
            Some(file) => file,
            None => {
                let file = tempfile::tempfile().map_err(cannot_spill)?;
                Arc::new(Mutex::new(BlockFile { file, end: 0, free: Vec::new() }))
            }
        };
        *slot = Arc::downgrade(&file);
        Ok(Arc::new(TempFile(Arc::new(Mutex::new(Blocks { file, offsets: Vec::new(), length: 0 })))))
    }
}

/// It keeps the kind, by which a full disk is recognised.
fn cannot_spill(error: io::Error) -> io::Error {
    let folder = std::env::temp_dir();
    let message = format!(
        "the query does not fit in memory, and a temporary file in {} failed: {error}; \
         set TMPDIR to another folder, or raise --memory-limit",
        folder.display()
    );
    io::Error::new(error.kind(), message)
}

struct BlockFile {
    file: File,
    /// The offset after the last block.
    end: u64,
    /// The offsets of the blocks that can be used again.
    free: Vec<u64>,
}

/// The content of one spill file.
struct Blocks {
    file: Arc<Mutex<BlockFile>>,
    offsets: Vec<u64>,
    length: usize,
}

impl Blocks {
    /// Appends as much of `bytes` as one block takes, and returns that count.
    fn append(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut file = self.file.lock();
        let (block, start) = (self.length / BLOCK_BYTES, self.length % BLOCK_BYTES);
        if block == self.offsets.len() {
            let offset = file.free.pop().unwrap_or(file.end);
            file.end = file.end.max(offset + BLOCK_BYTES as u64);
            self.offsets.push(offset);
        }
        let count = bytes.len().min(BLOCK_BYTES - start);
        file.file.seek(SeekFrom::Start(self.offsets[block] + start as u64))?;
        file.file.write_all(&bytes[..count])?;
        self.length += count;
        Ok(count)
    }

    /// The bytes from `position` to the end of its block.
    fn read(&self, position: usize) -> io::Result<Option<Bytes>> {
        if position >= self.length {
            return Ok(None);
        }
        let start = position % BLOCK_BYTES;
        let mut bytes = vec![0; (BLOCK_BYTES - start).min(self.length - position)];
        let file = &mut self.file.lock().file;
        file.seek(SeekFrom::Start(self.offsets[position / BLOCK_BYTES] + start as u64))?;
        file.read_exact(&mut bytes)?;
        Ok(Some(bytes.into()))
    }
}

impl Drop for Blocks {
    fn drop(&mut self) {
        self.file.lock().free.append(&mut self.offsets);
    }
}

#[derive(Clone)]
struct TempFile(Arc<Mutex<Blocks>>);

impl SpillFile for TempFile {
    fn size(&self) -> Option<u64> {
        Some(self.0.lock().length as u64)
    }

    fn read_stream(&self) -> Result<Pin<Box<dyn Stream<Item = Result<Bytes>> + Send>>> {
        let (blocks, mut position) = (Arc::clone(&self.0), 0);
        Ok(Box::pin(stream::iter(std::iter::from_fn(move || {
            let bytes =
                blocks.lock().read(position).map_err(|error| DataFusionError::from(cannot_spill(error)));
            bytes.transpose().inspect(|bytes| position += bytes.as_ref().map_or(0, Bytes::len))
        }))))
    }

    fn open_writer(&self) -> Result<Box<dyn SpillWriter>> {
        Ok(Box::new(Appender(BufWriter::new(self.clone()))))
    }
}

impl Write for TempFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().append(bytes).map_err(cannot_spill)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Appender(BufWriter<TempFile>);

impl Write for Appender {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl SpillWriter for Appender {
    fn finish(&mut self) -> Result<()> {
        Ok(self.flush()?)
    }
}

#[cfg(test)]
mod tests {
    use futures::TryStreamExt;

    use super::*;

    #[tokio::test]
    async fn files_that_share_blocks_keep_their_own_bytes() {
        let (factory, mut random) = (SharedTempFiles::default(), fastrand::Rng::with_seed(1));
        let new = || (factory.create_temp_file("").unwrap(), Vec::new());
        let mut files: Vec<_> = (0..3 * FILES).map(|_| new()).collect();
        for _ in 0..200 {
            let index = random.usize(..files.len());
            if random.u8(..5) == 0 {
                files[index] = new();
            }
            let mut bytes = vec![0; random.usize(..BLOCK_BYTES * 3 / 2)];
            random.fill(&mut bytes);
            let mut writer = files[index].0.open_writer().unwrap();
            writer.write_all(&bytes).unwrap();
            writer.finish().unwrap();
            files[index].1.extend(bytes);
        }
        for (file, expected) in files {
            let blocks: Vec<_> = file.read_stream().unwrap().try_collect().await.unwrap();
            assert!(blocks.concat() == expected);
        }
        assert!(factory.files.iter().all(|file| file.lock().upgrade().is_none()));
    }
}
