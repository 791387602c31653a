//! `read_json`.

use datafusion::common::Result;

use super::arguments::{ENCODING, FILENAME, ON_ERROR, ROW_NUMBER, SAMPLE, TYPES};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::options::Options;
use crate::read::{Reader, ReaderChoice};

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_json",
    section: Section::Reading,
    syntax: "read_json(path [, options])",
    description: "Reads JSON objects as rows: one to a line, one after another, or in an array. Nested objects \
        and arrays become structs and lists. Strings stay text unless `types` says otherwise. A column with \
        values of several kinds, or with more digits than a number holds, is text.",
    options: &[TYPES, ENCODING, SAMPLE, ON_ERROR, ROW_NUMBER, FILENAME],
    example: "SELECT id, click, device['os'] AS os, tags FROM read_json('data/examples/clicks.jsonl');",
};

pub fn reader(_: &Options) -> Result<ReaderChoice> {
    Ok(ReaderChoice::Given(Reader::Json))
}
