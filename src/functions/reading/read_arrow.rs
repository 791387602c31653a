//! `read_arrow`.

use datafusion::common::Result;

use super::arguments::{FILENAME, ROW_NUMBER};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::options::Options;
use crate::read::{Format, Reader, ReaderChoice};

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_arrow",
    section: Section::Reading,
    syntax: "read_arrow(path [, options])",
    description: "Reads Arrow IPC files, Arrow IPC streams and Feather version 2, plain or compressed with LZ4 or zstd. \
        A column of dictionary keys is read as its values.",
    options: &[ROW_NUMBER, FILENAME],
    example: "SELECT * FROM read_arrow('data/examples/clicks.arrow');",
};

pub fn reader(_: &Options) -> Result<ReaderChoice> {
    Ok(ReaderChoice::Given(Reader::Binary(Format::Arrow)))
}
