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
mod store;

pub use concurrent::map_files;
pub use encoding::{BYTE_ORDER_MARK, encoding_named, to_utf8};
pub use input_file::InputFile;
pub use listing::list;
pub use sample::{Sample, SampleSize};
pub use slice::{Input, Slice};
#[allow(unused_imports)]
pub use store::{FileStore, StoredFolder};
