//! The SQL functions, one to a file, each with its options and documentation.

mod reading;
mod support;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::prelude::SessionContext;

use crate::monitor::Monitor;
pub use support::doc::FunctionDoc;
pub use support::options::nearest;

/// Adds every ctrsql function to `ctx`. Warnings go to standard error.
pub fn register(ctx: &mut SessionContext) -> Result<()> {
    register_monitored(ctx, &Arc::default())
}

pub fn register_monitored(ctx: &mut SessionContext, monitor: &Arc<Monitor>) -> Result<()> {
    reading::register(ctx, monitor)?;
    Ok(())
}

/// The documentation of every function.
pub fn docs() -> Vec<&'static FunctionDoc> {
    reading::DOCS.to_vec()
}
