//! `read_delta`.

use datafusion::common::Result;

use super::arguments::FILENAME;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::read::ReaderChoice;

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_delta",
    section: Section::Reading,
    syntax: "read_delta(path [, options])",
    description: "Reads a Delta table from its folder, with its checkpoints, deletion vectors and renamed columns. \
        A `WHERE` clause skips files by their partition values and statistics.",
    options: &[option("version", "", "the version to read; the newest if it is not given"), FILENAME],
    example: "SELECT * FROM read_delta('data/clicks_delta', {version: 0});",
};

pub fn reader(options: &Options) -> Result<ReaderChoice> {
    Ok(ReaderChoice::Delta { version: options.integer("version", 0..=i64::MAX)?.map(i64::cast_unsigned) })
}
