//! Warnings, progress and cancellation, shared between running work and whoever started it.

use std::fmt;
use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};
use tokio::sync::Notify;

/// Often enough for a progress bar, and too seldom for a callback to slow the work.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

type WarningHandler = Box<dyn Fn(&str) + Send + Sync>;
type ProgressCallback = Box<dyn FnMut(Progress) + Send>;

/// How far the current statement has come. The counts start from zero at each statement.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The statement's index in its script, from 0.
    pub statement: usize,
    /// Bytes read from files, as they are stored.
    pub bytes_read: u64,
    /// The size of the files opened so far, or 0 if it is unknown.
    pub bytes_expected: u64,
    /// Rows read from files and cached tables.
    pub rows_read: u64,
    /// The iteration and loss of the latest training step.
    pub training: Option<(usize, f64)>,
}

/// A progress callback, and when it was last called.
pub struct ProgressListener(Mutex<(ProgressCallback, Option<Instant>)>);

impl ProgressListener {
    pub fn new(callback: impl FnMut(Progress) + Send + 'static) -> Arc<Self> {
        Arc::new(Self(Mutex::new((Box::new(callback), None))))
    }

    /// Calls the callback, unless it is running on another thread or has just run.
    fn call_if_due(&self, monitor: &Monitor) {
        if let Some((callback, last_call)) = self.0.try_lock().as_deref_mut()
            && last_call.is_none_or(|last_call| last_call.elapsed() >= PROGRESS_INTERVAL)
        {
            callback(monitor.progress());
            *last_call = Some(Instant::now());
        }
    }

    pub fn call(&self, monitor: &Monitor) {
        (self.0.lock().0)(monitor.progress());
    }
}

/// Shared by all the functions registered on one context.
#[derive(Default)]
pub struct Monitor {
    on_warning: RwLock<Option<WarningHandler>>,
    progress: Mutex<Progress>,
    listeners: Mutex<Vec<Weak<ProgressListener>>>,
    /// How many times [`Self::cancel`] has been called. Work is cancelled once this differs from its start's.
    cancellations: AtomicU64,
    cancelled: Notify,
    /// For each [`Watch::run`] under way, the count of cancellations at its start.
    running: Mutex<Vec<u64>>,
    /// How many times [`Watch::run`] has been called.
    steps: AtomicU64,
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

    /// Tells `listener` of progress until it is dropped.
    pub fn listen(&self, listener: &Arc<ProgressListener>) {
        self.listeners.lock().push(Arc::downgrade(listener));
    }

    pub fn progress(&self) -> Progress {
        *self.progress.lock()
    }

    pub fn begin_statement(&self, index: usize) {
        *self.progress.lock() = Progress { statement: index, ..Progress::default() };
        self.listeners.lock().retain(|listener| listener.strong_count() > 0);
    }

    /// A number that stays the same at most while one statement is being planned. `None` outside an engine's statements.
    pub fn running_step(&self) -> Option<u64> {
        (!self.running.lock().is_empty()).then(|| self.steps.load(Ordering::SeqCst))
    }

    pub fn report(&self, change: impl FnOnce(&mut Progress)) {
        change(&mut self.progress.lock());
        // Collected first, so that no lock is held during a callback.
        let listeners: Vec<_> = self.listeners.lock().iter().filter_map(Weak::upgrade).collect();
        listeners.iter().for_each(|listener| listener.call_if_due(self));
    }

    /// Stops the work that holds a [`Watch`] taken before this call. Later work is not affected.
    pub fn cancel(&self) {
        self.cancellations.fetch_add(1, Ordering::SeqCst);
        self.cancelled.notify_waiters();
    }

    /// A watch for a new call from outside, which only a later [`Self::cancel`] stops.
    pub fn watch_new_call(self: &Arc<Self>) -> Watch {
        Watch { monitor: Arc::clone(self), cancellations_at_start: self.cancellations.load(Ordering::SeqCst) }
    }

    /// A watch for work within a statement. It is cancelled from the start if every running call is.
    pub fn watch(self: &Arc<Self>) -> Watch {
        match self.running.lock().iter().max() {
            Some(&cancellations_at_start) => Watch { monitor: Arc::clone(self), cancellations_at_start },
            None => self.watch_new_call(),
        }
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").finish_non_exhaustive()
    }
}

/// Says whether work has been cancelled. Blocking work must check it, since dropping a future cannot stop that.
#[derive(Clone, Debug)]
pub struct Watch {
    pub monitor: Arc<Monitor>,
    cancellations_at_start: u64,
}

impl Watch {
    pub fn is_cancelled(&self) -> bool {
        self.monitor.cancellations.load(Ordering::SeqCst) != self.cancellations_at_start
    }

    /// Runs `work` to its end, or drops it and returns `None` once this watch is cancelled.
    pub async fn run<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let _running = Running::new(self);
        tokio::select! {
            biased;
            () = self.cancelled() => None,
            outcome = work => Some(outcome),
        }
    }

    async fn cancelled(&self) {
        loop {
            // Made before the check, so that it cannot miss a cancellation just after it.
            let notice = self.monitor.cancelled.notified();
            if self.is_cancelled() {
                return;
            }
            notice.await;
        }
    }
}

/// Lists a watch among the monitor's running calls until it is dropped.
struct Running<'a>(&'a Watch);

impl<'a> Running<'a> {
    fn new(watch: &'a Watch) -> Self {
        watch.monitor.steps.fetch_add(1, Ordering::SeqCst);
        watch.monitor.running.lock().push(watch.cancellations_at_start);
        Self(watch)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let mut running = self.0.monitor.running.lock();
        if let Some(index) = running.iter().position(|&start| start == self.0.cancellations_at_start) {
            running.swap_remove(index);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn work_that_starts_within_a_cancelled_call_is_cancelled_and_later_work_is_not() {
        let monitor = Arc::<Monitor>::default();
        let cancel_then_start = async {
            monitor.cancel();
            (monitor.watch().is_cancelled(), monitor.watch_new_call().is_cancelled())
        };
        assert_eq!(monitor.watch_new_call().run(cancel_then_start).await, Some((true, false)));
        assert!(!monitor.watch().is_cancelled());
    }
}
