//! `read_avro`.

use datafusion::common::Result;

use super::arguments::{FILENAME, ROW_NUMBER};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::options::Options;
use crate::read::{Format, Reader, ReaderChoice};

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_avro",
    section: Section::Reading,
    syntax: "read_avro(path [, options])",
    description: "Reads Avro container files, with a row for each record. A union with `null` is a column that may be \
        NULL, and enums and UUIDs are text.",
    options: &[ROW_NUMBER, FILENAME],
    example: "SELECT * FROM read_avro('data/examples/clicks.avro');",
};

pub fn reader(_: &Options) -> Result<ReaderChoice> {
    Ok(ReaderChoice::Given(Reader::Binary(Format::Avro)))
}
