//! A host for programs that have no memory limit.

use std::sync::Arc;

use crate::host::{Host, Need};

/// Grants all memory, never cancels, and ignores progress.
pub struct UnlimitedHost;

impl UnlimitedHost {
    pub fn shared() -> Arc<dyn Host> {
        Arc::new(Self)
    }
}

impl Host for UnlimitedHost {
    fn try_reserve(&self, _bytes: usize, _need: Need) -> bool {
        true
    }

    fn release(&self, _bytes: usize) {}

    fn is_cancelled(&self) -> bool {
        false
    }

    fn report(&self, _iteration: usize, _loss: f64) {}
}
