//! An operator's share of the memory, and the files for the rows that pass it.

mod budget;
mod buffer;
mod file;
mod temp_files;

pub use budget::{Budget, unaccounted};
pub use buffer::{Buffer, Buffered};
pub use file::{Spill, Spilled, Writer};
pub use temp_files::SharedTempFiles;
