//! The Tokio runtime on which requests run while their callers block.

use std::io;
use std::sync::mpsc;

use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};
use tokio::task::AbortHandle;

/// How many requests one step makes together. Each mostly waits, and S3 takes thousands a second.
pub const REQUESTS_AT_ONCE: usize = 64;

/// Runs requests whatever the caller's threads are busy with, and whether or not they can do I/O.
pub fn background() -> io::Result<&'static Runtime> {
    // With its process, since a forked child has none of its parent's threads.
    static RUNTIME: Mutex<Option<(u32, &Runtime)>> = Mutex::new(None);
    let (mut known, process) = (RUNTIME.lock(), std::process::id());
    if let Some((_, runtime)) = known.filter(|(owner, _)| *owner == process) {
        return Ok(runtime);
    }
    let runtime = Builder::new_multi_thread().enable_all().build();
    let runtime = runtime.map_err(|error| io::Error::other(format!("cannot start threads: {error}")))?;
    Ok(known.insert((process, Box::leak(Box::new(runtime)))).1)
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
