//! Runs work on a stack that is deep enough for any statement, and turns panics into errors.

use std::future::poll_fn;
use std::panic::AssertUnwindSafe;

use datafusion::common::{Result, exec_err};
use futures::FutureExt;

/// A thread with this much stack runs [`guarded`] work without being given another.
pub const STACK_BYTES: usize = 128 << 20;

/// Runs `work` on a stack deep enough for any statement within the limits; a panic becomes an error.
pub async fn guarded<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    guarded_within(STACK_BYTES / 2, work).await
}

/// The same for work that is known to need no more than `stack_bytes`, which most threads have to spare.
pub async fn guarded_within<T>(stack_bytes: usize, work: impl Future<Output = Result<T>>) -> Result<T> {
    let mut work = Box::pin(AssertUnwindSafe(work).catch_unwind());
    let outcome =
        poll_fn(|cx| stacker::maybe_grow(stack_bytes, 2 * stack_bytes, || work.poll_unpin(cx))).await;
    outcome.unwrap_or_else(|panic| {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        exec_err!("the statement failed unexpectedly: {}", text.unwrap_or("no reason was given"))
    })
}
