//! From a path to bytes: listing, opening, decompressing, decoding and sampling.

mod compression;
mod encoding;
mod listing;
mod objects;
mod sample;
mod storage;

pub use encoding::{BYTE_ORDER_MARK, encoding_named, to_utf8};
pub use listing::{list, list_again};
pub use sample::{Sample, SampleSize};
pub use storage::{InputFile, Slice};

/// A stream of bytes that can move between threads.
pub type Input = Box<dyn std::io::Read + Send>;
