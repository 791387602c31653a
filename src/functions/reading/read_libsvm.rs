//! `read_libsvm`.

use datafusion::common::Result;

use super::arguments::{FILENAME, ON_ERROR, ROW_NUMBER};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::read::{LibsvmOptions, Reader, ReaderChoice};
use crate::values::MAX_VECTOR_SIZE;

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_libsvm",
    section: Section::Reading,
    syntax: "read_libsvm(path [, options])",
    description: "Reads lines of `label index:value ...` as the columns `label` and `features`, with the indices \
        moved to start at 0. Give a test file the `size` of its training file, since its highest index may be lower.",
    options: &[
        option(
            "size",
            "",
            "the vectors' size; by default the least that holds every index, which takes a pass over the files",
        ),
        option("first_index", "1", "the lowest index that the file may use, 0 or 1"),
        ON_ERROR,
        ROW_NUMBER,
        FILENAME,
    ],
    example: "SELECT * FROM read_libsvm('data/examples/clicks.libsvm', {size: 10});",
};

pub fn reader(options: &Options) -> Result<ReaderChoice> {
    Ok(ReaderChoice::Given(Reader::Libsvm(LibsvmOptions {
        size: options.integer("size", 1..=MAX_VECTOR_SIZE.into())?.map(|size| size as u32),
        first_index: options.or_default().integer("first_index", 0..=1)? as u32,
    })))
}
