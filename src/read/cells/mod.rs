//! From the text of cells to typed columns.

mod builder;
mod date;
mod evidence;
mod number;
mod settle;
mod types;

pub use builder::ColumnBuilder;
pub use date::DateFormat;
pub use evidence::Evidence;
pub use number::{Mark, Number};
pub use settle::{Hints, settle};
pub use types::{CellType, ColumnType, DeclaredTypes, Spelling};
