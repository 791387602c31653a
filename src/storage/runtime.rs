//! The Tokio runtime on which requests run while their callers block.

use std::io;
use std::sync::{OnceLock, mpsc};

use tokio::runtime::{Builder, Runtime};

/// Runs requests whatever the caller's threads are busy with, and whether or not they can do I/O.
pub fn background() -> io::Result<&'static Runtime> {
    static RUNTIME: OnceLock<io::Result<Runtime>> = OnceLock::new();
    let runtime = RUNTIME.get_or_init(|| Builder::new_multi_thread().enable_all().build());
    runtime.as_ref().map_err(|error| io::Error::other(format!("cannot start threads: {error}")))
}

/// Waits for `work`, which runs in the [`background`].
pub fn wait<T: Send + 'static>(work: impl Future<Output = io::Result<T>> + Send + 'static) -> io::Result<T> {
    let (sender, receiver) = mpsc::channel();
    background()?.spawn(async move { drop(sender.send(work.await)) });
    // The HTTP client panics on a value that cannot be in a header.
    let ended = |_| Err(io::Error::other("the request could not be made; check the AWS_ variables"));
    receiver.recv().unwrap_or_else(ended)
}
