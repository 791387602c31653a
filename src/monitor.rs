//! The line between running work and whoever watches it: warnings, progress and cancellation.

use std::fmt;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};

type WarningHandler = Box<dyn Fn(&str) + Send + Sync>;

/// How far the current statement has come.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Progress {
    pub bytes_read: u64,
    pub bytes_expected: u64,
    pub rows_read: u64,
    /// The iteration and loss of the latest training step.
    pub training: Option<(usize, f64)>,
}

/// Shared by all the functions registered on one context.
#[derive(Default)]
pub struct Monitor {
    on_warning: RwLock<Option<WarningHandler>>,
    progress: Mutex<Progress>,
    cancellations: AtomicU64,
}

impl Monitor {
    /// Sends warnings to `handler` in place of standard error.
    pub fn on_warning(&self, handler: impl Fn(&str) + Send + Sync + 'static) {
        *self.on_warning.write() = Some(Box::new(handler));
    }

    pub fn warn(&self, message: &str) {
        match &*self.on_warning.read() {
            Some(handler) => handler(message),
            // A closed standard error must not fail the query.
            None => drop(writeln!(std::io::stderr(), "warning: {message}")),
        }
    }

    pub fn progress(&self) -> Progress {
        *self.progress.lock()
    }

    pub fn report(&self, change: impl FnOnce(&mut Progress)) {
        change(&mut self.progress.lock());
    }

    /// Stops the work that holds a [`Watch`] taken before this call. Later work is not affected.
    pub fn cancel(&self) {
        self.cancellations.fetch_add(1, Ordering::Relaxed);
    }

    pub fn watch(self: &Arc<Self>) -> Watch {
        Watch {
            monitor: Arc::clone(self),
            cancellations_at_start: self.cancellations.load(Ordering::Relaxed),
        }
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").finish_non_exhaustive()
    }
}

/// Held by blocking work, which dropping a future cannot stop.
#[derive(Clone, Debug)]
pub struct Watch {
    pub monitor: Arc<Monitor>,
    cancellations_at_start: u64,
}

impl Watch {
    pub fn is_cancelled(&self) -> bool {
        self.monitor.cancellations.load(Ordering::Relaxed) != self.cancellations_at_start
    }
}
