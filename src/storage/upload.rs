//! Writes an object, in parts if it is large.

use std::io::{self, Write};

use object_store::{MultipartUpload, ObjectStoreExt};

use super::connection::explain;
use super::runtime::wait;
use super::s3_path::S3Path;

/// S3 takes 10,000 parts, so an object may have 312 GiB.
const PART_BYTES: usize = 32 << 20;

pub struct Upload {
    path: S3Path,
    waiting: Vec<u8>,
    parts: Option<Box<dyn MultipartUpload>>,
}

impl S3Path {
    /// The object appears whole when the upload is finished, or not at all.
    pub fn upload(&self) -> Upload {
        Upload { path: self.clone(), waiting: Vec::new(), parts: None }
    }
}

impl Upload {
    fn send_part(&mut self) -> io::Result<()> {
        let path = self.path.clone();
        let parts = match self.parts.take() {
            Some(parts) => parts,
            None => wait(async move { path.store.put_multipart(&path.key).await.map_err(explain) })?,
        };
        let part = self.parts.insert(parts).put_part(std::mem::take(&mut self.waiting).into());
        wait(async move { part.await.map_err(explain) })
    }

    pub fn finish(mut self) -> io::Result<()> {
        if self.parts.is_some() && !self.waiting.is_empty() {
            self.send_part()?;
        }
        let (path, bytes, parts) = (self.path.clone(), std::mem::take(&mut self.waiting), self.parts.take());
        wait(async move {
            let stored = match parts {
                Some(mut parts) => parts.complete().await,
                None => path.store.put(&path.key, bytes.into()).await,
            };
            stored.map(drop).map_err(explain)
        })
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.waiting.len() == PART_BYTES {
            self.send_part()?;
        }
        self.waiting.write(&bytes[..bytes.len().min(PART_BYTES - self.waiting.len())])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// S3 keeps, and bills, the parts of an upload that is neither finished nor aborted.
impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(mut parts) = self.parts.take() {
            drop(wait(async move { parts.abort().await.map_err(explain) }));
        }
    }
}
