//! A byte range of an open file or object.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;

use crate::monitor::Monitor;
use crate::storage::ObjectReader;

/// A stream of bytes that can move between threads.
pub type Input = Box<dyn std::io::Read + Send>;

#[derive(Clone, Debug)]
pub enum Opened {
    File(Arc<File>),
    Object(Arc<ObjectReader>),
}

impl Opened {
    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        match self {
            #[cfg(unix)]
            Self::File(file) => std::os::unix::fs::FileExt::read_at(&**file, buffer, position),
            #[cfg(windows)]
            Self::File(file) => std::os::windows::fs::FileExt::seek_read(&**file, buffer, position),
            Self::Object(object) => object.read_at(buffer, position),
        }
    }
}

/// Part of a file, with a position of its own.
#[derive(Clone, Debug)]
pub struct Slice {
    file: Opened,
    position: u64,
    end: u64,
    monitor: Option<Arc<Monitor>>,
}

impl Slice {
    pub fn new(file: Opened, start: u64, end: u64) -> Self {
        Self { file, position: start, end, monitor: None }
    }

    pub fn reporting_to(self, monitor: Option<&Arc<Monitor>>) -> Self {
        Self { monitor: monitor.cloned(), ..self }
    }

    pub fn starting_at(&self, position: u64) -> Self {
        Self { position, ..self.clone() }
    }

    pub fn end(&self) -> u64 {
        self.end
    }
}

impl Read for Slice {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.end.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        let count = self.file.read_at(&mut buffer[..wanted], self.position)?;
        if count == 0 && wanted > 0 {
            return Err(io::Error::other("the file shrank while it was read; run the statement again"));
        }
        self.position += count as u64;
        if let Some(monitor) = &self.monitor {
            monitor.report(|progress| progress.bytes_read += count as u64);
        }
        Ok(count)
    }
}

impl Seek for Slice {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.end.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
