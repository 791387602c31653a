//! Names in any letter case, and the rewrites that need to know what a name stands for.
//!
//! DataFusion's planner matches names exactly. So each name in a statement is first respelled as the table,
//! column or alias that it stands for. A name that stands for nothing is left for the planner to refuse.

mod expressions;
mod fields;
mod inner_queries;
mod item_names;
mod planner;
mod queries;
mod requests;
mod scope;
mod select_list;
mod sources;
mod statements;
mod tables;

pub use fields::AnyCaseFields;
pub use planner::{Store, plan};
pub use sources::has_inner_queries;
