//! Files as a DataFusion table.

mod columns;
mod partition;
#[cfg(feature = "cluster")]
mod portable;
mod provider;
mod selection;
mod snapshot;

#[cfg(feature = "cluster")]
pub use portable::PortableScan;
pub use provider::FileTable;
