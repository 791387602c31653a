//! From a path to bytes: listing, opening, decompressing, decoding and sampling.

mod compression;
mod concurrent;
mod encoding;
mod input_file;
mod listing;
mod objects;
mod paths;
mod sample;
mod slice;
#[cfg(feature = "delta")]
mod store;

pub use concurrent::{map_files, map_side_by_side};
pub use encoding::{BYTE_ORDER_MARK, encoding_named, to_utf8};
pub use input_file::InputFile;
pub use listing::list;
pub use paths::{WILDCARDS, partitions};
pub use sample::{Sample, SampleSize};
pub use slice::{Input, Slice};
#[cfg(feature = "delta")]
pub use store::StoredFolder;
