//! The statistics from which `auto_features_fit` chooses each column's role.
//!
//! One pass fills a [`LogSketch`]. Each column's [`ColumnSample`] then says whether the column leaks
//! the label, whether its whole numbers are codes, and how to bin it.

mod bottom_k;
mod codes;
mod column;
mod leak;
mod quantity;
mod sketch;
#[cfg(test)]
mod tests;

pub use codes::code_evidence;
pub use column::{ColumnSample, Level};
pub use leak::{Leak, find_leak};
pub use quantity::Quantity;
pub use sketch::{CELL_SEPARATOR, LogSketch};
