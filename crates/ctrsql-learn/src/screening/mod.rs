//! Checks of training rows for features that would make a model silently bad.
//!
//! Each looks at a bounded sample of the rows, so that it costs little beside the fit.

mod codes;
mod leaks;
mod scan;

pub use codes::find_codes;
pub use leaks::{columns_in_rare_class_only, entry_counts_separate_classes, leaking_features};
pub use scan::MIN_ROWS;
