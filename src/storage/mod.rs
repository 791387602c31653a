//! Where bytes are kept: object stores, folders of data files, and the folders that a cluster shares.
//!
//! Every call blocks, as a file's would. The requests themselves run on a runtime of their own.
//! [`ObjectPath::store`] is the way in for asynchronous code.

mod background_store;
mod clients;
mod directory;
mod errors;
#[cfg(feature = "cluster")]
mod folder;
mod journal;
mod listing;
mod local;
mod object;
mod object_path;
mod redact;
mod runtime;
mod stores;
mod table_format;
mod upload;

#[cfg(feature = "http")]
pub use clients::basic_login;
pub use directory::{Directory, StagedFile};
pub use errors::to_io;
#[cfg(feature = "cluster")]
pub use folder::{Extent, Folder, Scratch, split_evenly, unique_name};
pub use journal::{JOURNALS, Journal, list_with_journals, replace_files, unique_id};
pub use local::{create_folders, is_hidden, local_path, sync};
pub use object::{Object, ObjectReader};
pub use object_path::ObjectPath;
pub use redact::redacted;
#[cfg(any(feature = "cluster", feature = "delta"))]
pub use runtime::background;
pub use runtime::wait;
pub use stores::Stores;
pub use table_format::{LOG_NAMES_LOOKED_AT, TableFormat};
