//! Bytes outside this machine's own files: S3, and the folders that a cluster shares.
//!
//! Every call blocks, as a file's would. The requests themselves run on a runtime of their own.

mod connection;
#[cfg(feature = "cluster")]
mod folder;
mod object;
mod runtime;
mod s3_path;
mod upload;

#[cfg(feature = "cluster")]
pub use folder::{Extent, Folder, Scratch, split_evenly, unique_name};
pub use object::{Object, ObjectReader};
#[cfg(feature = "cluster")]
pub use runtime::{background, wait};
pub use s3_path::S3Path;
