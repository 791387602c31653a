//! `read_arff`.

use datafusion::common::Result;

use super::arguments::{ENCODING, FILENAME, ON_ERROR, ROW_NUMBER, TYPES};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::options::Options;
use crate::read::{Reader, ReaderChoice};

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_arff",
    section: Section::Reading,
    syntax: "read_arff(path [, options])",
    description: "Reads ARFF, the format of Weka and OpenML, with dense or sparse rows. Its header names and types the \
        columns. Nominal attributes are text, and `?` is NULL.",
    options: &[TYPES, ENCODING, ON_ERROR, ROW_NUMBER, FILENAME],
    example: "SELECT * FROM read_arff('data/examples/clicks.arff');",
};

pub fn reader(_: &Options) -> Result<ReaderChoice> {
    Ok(ReaderChoice::Given(Reader::Arff))
}
