//! An external merge sort. Runs that fill the budget are sorted and spilled, and then merged.

mod external;
mod keys;
mod radix;

pub use external::{operator, sorted};
pub use keys::{KeyEncoder, can_sort};
