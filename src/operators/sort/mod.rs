//! An external merge sort. Runs that fill the budget are sorted and spilled, and then merged.

mod external;
mod radix;

pub use external::{can_sort, operator, sorted};
