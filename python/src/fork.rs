//! A forked child has its parent's memory and none of its threads. It must wait for no lock or pool of theirs.

use std::process;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::SeqCst};

use pyo3::prelude::*;

use crate::errors::exception;

/// The last process that was found fit to work.
static PROCESS: AtomicU32 = AtomicU32::new(0);
static IS_CHILD: AtomicBool = AtomicBool::new(false);
static BUSY: AtomicUsize = AtomicUsize::new(0);

/// Held by work that may take one of the engine's global locks.
pub struct Busy(());

impl Busy {
    /// Fails in a child that was forked while one was held.
    pub fn new(_: Python<'_>) -> PyResult<Self> {
        let known = PROCESS.load(SeqCst);
        if known != process::id() {
            if BUSY.load(SeqCst) > 0 {
                return Err(exception(
                    "ForkError",
                    "this process was forked while ctrsql was working or a result was partly read, so it cannot use \
                     ctrsql; fork after that has ended, or use multiprocessing.get_context('spawn')",
                ));
            }
            IS_CHILD.store(known != 0, SeqCst);
            PROCESS.store(process::id(), SeqCst);
        }
        BUSY.fetch_add(1, SeqCst);
        Ok(Self(()))
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        BUSY.fetch_sub(1, SeqCst);
    }
}

/// Keeps a child's thread from Rayon's global pool, whose threads may have been the parent's.
pub fn prepare_thread() {
    if IS_CHILD.load(SeqCst) {
        std::mem::forget(rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build());
    }
}

/// A value that only the process which made it may use or drop.
pub struct Owned<T> {
    value: Option<T>,
    process: u32,
}

impl<T> Owned<T> {
    pub fn new(value: T) -> Self {
        Self { value: Some(value), process: process::id() }
    }

    pub fn get(&self) -> PyResult<&T> {
        self.value.as_ref().filter(|_| self.process == process::id()).ok_or_else(|| {
            exception(
                "ForkError",
                "this connection belongs to the parent of this forked process; call ctrsql.connect() in the child",
            )
        })
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        if self.process != process::id() {
            std::mem::forget(self.value.take());
        }
    }
}
