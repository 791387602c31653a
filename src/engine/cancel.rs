//! Cancels running calls.

use std::error::Error;
use std::fmt;

use datafusion::common::{DataFusionError, Result};

use super::stack::guarded;
use super::state::Engine;
use crate::monitor::Watch;

/// The cause of the error that a call returns after [`Engine::cancel`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cancelled;

impl Cancelled {
    /// Whether `error` is that of a cancelled call.
    pub fn is_cause_of(error: &DataFusionError) -> bool {
        matches!(error.find_root(), DataFusionError::External(cause) if cause.is::<Self>())
    }
}

impl fmt::Display for Cancelled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("cancelled")
    }
}

impl Error for Cancelled {}

impl Engine {
    /// Stops every query of this engine that has been made and has not ended, training included.
    ///
    /// It may be called from any thread, or from a progress callback, and returns at once. Each query then fails
    /// with [`Cancelled`]. The statement that was running changes nothing, and later queries run as usual.
    pub fn cancel(&self) {
        self.monitor.cancel();
    }
}

/// Runs `work` within [`guarded`], until it ends or `watch` is cancelled.
pub async fn cancellable<T>(watch: &Watch, work: impl Future<Output = Result<T>>) -> Result<T> {
    match watch.run(guarded(work)).await {
        Some(Ok(value)) => Ok(value),
        // Blocking work that has seen the cancellation fails with an error of its own.
        Some(Err(error)) if !watch.is_cancelled() => Err(error),
        _ => Err(DataFusionError::External(Box::new(Cancelled))),
    }
}
