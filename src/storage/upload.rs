//! Writes an object, in parts if it is large.

use std::collections::VecDeque;
use std::io::{self, Write};

use futures::TryFutureExt;
use object_store::{MultipartUpload, ObjectStoreExt};

use super::errors::to_io;
use super::object_path::ObjectPath;
use super::runtime::{Pending, wait};

/// S3 takes 10,000 parts. Their size doubles after this many, so that they reach its largest object.
const PARTS_OF_ONE_SIZE: usize = 1000;
const MIN_PART_BYTES: usize = 16 << 20;
/// The largest power of two that Azure takes as a block.
const MAX_PART_BYTES: usize = 2 << 30;
/// Bounds the memory of the parts that are sent side by side.
const SENDING_BYTES: usize = 64 << 20;

pub struct Upload {
    path: ObjectPath,
    first_part_bytes: usize,
    waiting: Vec<u8>,
    parts: Option<Box<dyn MultipartUpload>>,
    part_count: usize,
    sending: VecDeque<Pending<()>>,
}

impl ObjectPath {
    /// The object appears whole when the upload is finished, or not at all.
    ///
    /// Up to `expected_bytes` its parts have one size, which some servers require.
    pub fn upload(&self, expected_bytes: u64) -> Upload {
        let even = expected_bytes.div_ceil(PARTS_OF_ONE_SIZE as u64);
        Upload {
            path: self.clone(),
            first_part_bytes: even.clamp(MIN_PART_BYTES as u64, MAX_PART_BYTES as u64) as usize,
            waiting: Vec::new(),
            parts: None,
            part_count: 0,
            sending: VecDeque::new(),
        }
    }
}

fn part_bytes(first_part_bytes: usize, index: usize) -> usize {
    let growth = 2_usize.saturating_pow((index / PARTS_OF_ONE_SIZE) as u32);
    first_part_bytes.saturating_mul(growth).min(MAX_PART_BYTES)
}

impl Upload {
    fn send_part(&mut self) -> io::Result<()> {
        while (self.sending.len() + 1) * self.waiting.len() > SENDING_BYTES
            && let Some(oldest) = self.sending.pop_front()
        {
            oldest.wait()?;
        }
        let path = self.path.clone();
        let parts = match self.parts.take() {
            Some(parts) => parts,
            None => wait(async move { path.store.put_multipart(&path.key).await.map_err(to_io) })?,
        };
        let part = self.parts.insert(parts).put_part(std::mem::take(&mut self.waiting).into());
        self.sending.push_back(Pending::start(part.map_err(to_io))?);
        self.part_count += 1;
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        if self.parts.is_some() && !self.waiting.is_empty() {
            self.send_part()?;
        }
        self.sending.drain(..).try_for_each(Pending::wait)?;
        let (path, bytes, parts) = (self.path.clone(), std::mem::take(&mut self.waiting), self.parts.take());
        wait(async move {
            let Some(mut parts) = parts else {
                return path.store.put(&path.key, bytes.into()).await.map(drop).map_err(to_io);
            };
            let completed = parts.complete().await;
            if completed.is_err() {
                drop(parts.abort().await);
            }
            completed.map(drop).map_err(to_io)
        })
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.waiting.len() == part_bytes(self.first_part_bytes, self.part_count) {
            self.send_part()?;
        }
        let room = part_bytes(self.first_part_bytes, self.part_count) - self.waiting.len();
        self.waiting.write(&bytes[..bytes.len().min(room)])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// S3 keeps, and bills, the parts of an upload that is neither finished nor aborted.
impl Drop for Upload {
    fn drop(&mut self) {
        self.sending.clear();
        if let Some(mut parts) = self.parts.take() {
            drop(wait(async move { parts.abort().await.map_err(to_io) }));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ten_thousand_parts_hold_five_tebibytes() {
        let sizes = (0..10_000).map(|index| part_bytes(MIN_PART_BYTES, index) as u64);
        assert!(sizes.clone().all(|bytes| (5 << 20..=4000 << 20).contains(&bytes)));
        assert!(sizes.sum::<u64>() >= 5 << 40);
    }
}
