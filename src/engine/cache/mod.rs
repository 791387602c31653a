//! Cached tables: batches held in memory within a share of the limit, and past it in temporary files.

mod accounting;
mod remote;
mod scan;
mod spill;
mod store;
mod table;

pub use remote::RemoteBackend;
pub use scan::is_table_scan;
pub use store::Cache;
pub use table::CachedTable;
#[cfg(feature = "cluster")]
pub use {
    crate::operators::compact,
    remote::RemoteRows,
    spill::{decode_column, encode_column},
    table::conform,
};
