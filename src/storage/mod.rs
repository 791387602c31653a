//! Bytes outside this machine's own files: S3, and the folders that a cluster shares.
//!
//! Every call blocks, as a file's would. The requests themselves run on a runtime of their own.

mod connection;
#[cfg(feature = "cluster")]
mod folder;
mod object;
mod s3_path;
mod upload;

use std::io;
use std::sync::{OnceLock, mpsc};

use tokio::runtime::{Builder, Runtime};

#[cfg(feature = "cluster")]
pub use folder::{Extent, Folder, Scratch, split_evenly, unique_name};
pub use object::{Object, ObjectReader};
pub use s3_path::S3Path;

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
