//! `ASOF JOIN`: each left row gets the nearest right row with its keys, such as the price in force at an impression.
//!
//! It is parsed and planned as an ordinary join with a mark, which [`rewrite`] then turns into a sort and a window.

mod condition;
mod last_where;
mod marks;
mod plan;

pub use last_where::LAST_WHERE;
#[cfg(feature = "cluster")]
pub use last_where::last_where;
pub use marks::{MarkRight, mark_joins, move_match_conditions, replace_keywords};
pub use plan::rewrite;
