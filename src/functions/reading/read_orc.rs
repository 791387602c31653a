//! `read_orc`.

use datafusion::common::Result;

use super::arguments::{FILENAME, ROW_NUMBER};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::options::Options;
use crate::read::{Format, Reader, ReaderChoice};

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_orc",
    section: Section::Reading,
    syntax: "read_orc(path [, options])",
    description: "Reads ORC, as Spark, Hive and pyarrow write it. Timestamps are cut to microseconds. A transactional \
        table of Hive is refused.",
    options: &[ROW_NUMBER, FILENAME],
    example: "SELECT * FROM read_orc('data/examples/clicks.orc');",
};

pub fn reader(_: &Options) -> Result<ReaderChoice> {
    Ok(ReaderChoice::Given(Reader::Binary(Format::Orc)))
}
