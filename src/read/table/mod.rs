//! Files as a DataFusion table.

mod added;
mod partition;
mod provider;
mod snapshot;

pub use provider::FileTable;
