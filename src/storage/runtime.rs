//! The Tokio runtime on which requests run while their callers block.

use std::io;
use std::sync::{OnceLock, mpsc};

use tokio::runtime::{Builder, Runtime};
use tokio::task::AbortHandle;

/// How many requests one step makes together. Each mostly waits, and S3 takes thousands a second.
pub const REQUESTS_AT_ONCE: usize = 64;

/// Runs requests whatever the caller's threads are busy with, and whether or not they can do I/O.
pub fn background() -> io::Result<&'static Runtime> {
    static RUNTIME: OnceLock<io::Result<Runtime>> = OnceLock::new();
    let runtime = RUNTIME.get_or_init(|| Builder::new_multi_thread().enable_all().build());
    runtime.as_ref().map_err(|error| io::Error::other(format!("cannot start threads: {error}")))
}

/// Waits for `work`, which runs in the [`background`].
pub fn wait<T: Send + 'static>(work: impl Future<Output = io::Result<T>> + Send + 'static) -> io::Result<T> {
    Pending::start(work)?.wait()
}

/// The HTTP client panics on a value that cannot be in a header.
pub fn not_made() -> io::Error {
    io::Error::other("the request could not be made; check the store's environment variables")
}

/// Work under way in the [`background`], which stops if this is dropped.
#[derive(Debug)]
pub struct Pending<T> {
    outcome: mpsc::Receiver<io::Result<T>>,
    _task: StopOnDrop,
}

impl<T: Send + 'static> Pending<T> {
    pub fn start(work: impl Future<Output = io::Result<T>> + Send + 'static) -> io::Result<Self> {
        let (sender, outcome) = mpsc::channel();
        let task = background()?.spawn(async move { drop(sender.send(work.await)) });
        Ok(Self { outcome, _task: StopOnDrop(task.abort_handle()) })
    }

    pub fn wait(self) -> io::Result<T> {
        self.outcome.recv().unwrap_or_else(|_| Err(not_made()))
    }
}

#[derive(Debug)]
pub struct StopOnDrop(pub AbortHandle);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}
