//! From the text of cells to typed columns.

mod builder;
mod candidates;
mod date;
mod infer;
mod number;
mod types;

pub use builder::ColumnBuilder;
pub use candidates::TypeCandidates;
pub use date::DateFormat;
pub use infer::{Hints, infer_types};
pub use number::{DecimalMark, Number};
pub use types::{CellFormat, CellType, ColumnType, DeclaredTypes};
