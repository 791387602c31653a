//! Temporary storage for what does not fit in memory.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::Pod;

/// A file with no name, so the system reclaims it however the process ends.
pub struct SpillFile {
    file: File,
    end: AtomicU64,
}

impl SpillFile {
    pub fn new() -> io::Result<Arc<Self>> {
        Ok(Arc::new(Self { file: tempfile::tempfile()?, end: AtomicU64::new(0) }))
    }

    pub fn append<T: Pod>(self: &Arc<Self>, items: &[T]) -> io::Result<Extent> {
        let bytes = size_of_val(items);
        let offset = self.end.fetch_add(bytes as u64, Ordering::Relaxed);
        let extent = Extent { file: Arc::clone(self), offset, bytes };
        extent.overwrite(items)?;
        Ok(extent)
    }
}

/// A stretch of a spill file. Threads may use different extents at once.
pub struct Extent {
    file: Arc<SpillFile>,
    offset: u64,
    bytes: usize,
}

impl Extent {
    pub fn file(&self) -> &Arc<SpillFile> {
        &self.file
    }

    pub fn read<T: Pod>(&self, items: &mut Vec<T>) -> io::Result<()> {
        items.resize(self.bytes / size_of::<T>(), T::zeroed());
        read_at(&self.file.file, bytemuck::cast_slice_mut(items), self.offset)
    }

    pub fn overwrite<T: Pod>(&self, items: &[T]) -> io::Result<()> {
        write_at(&self.file.file, bytemuck::cast_slice(items), self.offset)
    }
}

#[cfg(unix)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset)
}

#[cfg(unix)]
fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, offset)
}

#[cfg(not(unix))]
static CURSOR: parking_lot::Mutex<()> = parking_lot::Mutex::new(());

#[cfg(not(unix))]
fn read_at(mut file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    let _cursor = CURSOR.lock();
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    io::Read::read_exact(&mut file, bytes)
}

#[cfg(not(unix))]
fn write_at(mut file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    let _cursor = CURSOR.lock();
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    io::Write::write_all(&mut file, bytes)
}
