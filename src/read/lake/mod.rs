//! What the folders around a request's files mean: partition keys, and the tables that files belong to.

mod folder;
mod partition_keys;
mod table_formats;

pub use folder::Folder;
pub use partition_keys::partition_columns;
pub use table_formats::{DELTA_LOG, refuse_table_files};
