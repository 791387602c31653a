//! The table functions that read files.

use std::sync::Arc;

use datafusion::prelude::SessionContext;

use super::support::doc::FunctionDoc;
use crate::monitor::Monitor;

pub const DOCS: &[&FunctionDoc] = &[];

pub fn register(_ctx: &SessionContext, _monitor: &Arc<Monitor>) {}
