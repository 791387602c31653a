//! A pass over a bounded, evenly spaced part of the rows.

use std::ops::ControlFlow;

use crate::Result;
use crate::rows::{Row, RowStore, rows_in};

/// No check finds anything in fewer rows than this.
pub const MIN_ROWS: usize = 40;

/// Visits pages that hold about `max_entries` entries in all, until `visit` breaks.
pub fn scan(rows: &RowStore, max_entries: u64, mut visit: impl FnMut(&Row) -> ControlFlow<()>) -> Result<()> {
    let totals = rows.totals();
    let stride = (totals.entries + totals.rows as u64).div_ceil(max_entries).max(1) as usize;
    let mut buffer = Vec::new();
    for page in rows.pages().iter().step_by(stride) {
        rows.check_cancelled()?;
        if rows_in(page.load(&mut buffer)?).try_for_each(|row| visit(&row)).is_break() {
            break;
        }
    }
    Ok(())
}
