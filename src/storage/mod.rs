//! Bytes outside this machine's own files: object stores, and the folders that a cluster shares.
//!
//! Every call blocks, as a file's would. The requests themselves run on a runtime of their own.
//! [`ObjectPath::store`] is the way in for asynchronous code.

mod background_store;
mod clients;
mod errors;
#[cfg(feature = "cluster")]
mod folder;
mod listing;
mod local;
mod object;
mod object_path;
mod redact;
mod runtime;
mod stores;
mod upload;

pub use errors::to_io;
#[cfg(feature = "cluster")]
pub use folder::{Extent, Folder, Scratch, split_evenly, unique_name};
pub use local::local_path;
pub use object::{Object, ObjectReader};
pub use object_path::ObjectPath;
pub use redact::redacted;
#[cfg(any(feature = "cluster", feature = "delta"))]
pub use runtime::background;
pub use runtime::wait;
pub use stores::Stores;
