//! What a long computation needs from its caller: a memory budget, cancellation and progress reports.

use std::sync::Arc;

/// Less memory than this is neither leased nor spilled, so that small work runs beside a full pool.
/// In an aggregate, DataFusion reserves it.
pub const RESERVATION_STEP: usize = 1 << 20;

#[derive(Debug)]
pub enum Error {
    /// The data or options admit no answer. The text says why, and how to fix it.
    Refused(String),
    /// The named thing cannot spill, and does not fit.
    OutOfMemory {
        what: &'static str,
        bytes: usize,
    },
    /// The same for a model, with the options that would make it smaller.
    ModelTooLarge {
        what: &'static str,
        bytes: usize,
        fix: &'static str,
    },
    Spill(std::io::Error),
    Cancelled,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// If memory ran out, names the options that would shrink the model.
    pub fn shrunk_by(self, fix: &'static str) -> Self {
        match self {
            Self::OutOfMemory { what, bytes } => Self::ModelTooLarge { what, bytes, fix },
            other => other,
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Spill(error)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// Can go to disk, and so must leave room for what cannot.
    Spillable,
    Essential,
}

/// The caller's side of a computation. In ctrsql it wraps DataFusion's memory pool.
pub trait Host: Send + Sync {
    fn try_reserve(&self, bytes: usize, need: Need) -> bool;
    fn release(&self, bytes: usize);
    fn is_cancelled(&self) -> bool;
    fn report(&self, iteration: usize, loss: f64);
}

/// Memory reserved from a host, and given back on drop.
pub struct Lease {
    host: Arc<dyn Host>,
    bytes: usize,
}

impl Lease {
    pub fn new(host: Arc<dyn Host>) -> Self {
        Self { host, bytes: 0 }
    }

    /// A new lease on memory that the work cannot do without.
    pub fn essential(host: &Arc<dyn Host>, what: &'static str, bytes: usize) -> Result<Self> {
        let mut lease = Self::new(Arc::clone(host));
        lease.require(what, bytes)?;
        Ok(lease)
    }

    pub fn host(&self) -> &Arc<dyn Host> {
        &self.host
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn try_grow(&mut self, bytes: usize, need: Need) -> bool {
        let granted = self.host.try_reserve(bytes, need);
        self.bytes += if granted { bytes } else { 0 };
        granted
    }

    /// Grows to `total` bytes, where it holds fewer.
    pub fn require(&mut self, what: &'static str, total: usize) -> Result<()> {
        if total <= self.bytes || self.try_grow(total - self.bytes, Need::Essential) {
            return Ok(());
        }
        Err(Error::OutOfMemory { what, bytes: total })
    }

    pub fn shrink(&mut self, bytes: usize) {
        let bytes = bytes.min(self.bytes);
        self.host.release(bytes);
        self.bytes -= bytes;
    }

    pub fn absorb(&mut self, mut other: Self) {
        self.bytes += std::mem::take(&mut other.bytes);
    }

    pub fn check_cancelled(&self) -> Result<()> {
        if self.host.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.bytes > 0 {
            self.host.release(self.bytes);
        }
    }
}
