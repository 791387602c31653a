//! `read_libsvm`.

use datafusion::common::Result;

use super::arguments::{FILENAME, ON_ERROR, ROW_NUMBER};
use crate::functions::support::doc::{FunctionDoc, OptionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::read::{Reader, ReaderChoice, SparseOptions, Syntax};
use crate::values::MAX_VECTOR_SIZE;

pub const SIZE: OptionDoc = option(
    "size",
    "",
    "the vectors' size; by default the least that holds every index, which takes a pass over the files",
);

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_libsvm",
    section: Section::Reading,
    syntax: "read_libsvm(path [, options])",
    description: "Reads lines of `label index:value ...` as the columns `label` and `features`, with the indices \
        moved to start at 0. Lines with `qid:7` after the label add the column `qid`. \
        Give a test file the `size` of its training file, since its highest index may be lower.",
    options: &[
        SIZE,
        option("first_index", "1", "the lowest index that the file may use, 0 or 1"),
        ON_ERROR,
        ROW_NUMBER,
        FILENAME,
    ],
    example: "SELECT * FROM read_libsvm('data/examples/clicks.libsvm', {size: 10});",
};

pub fn reader(options: &Options) -> Result<ReaderChoice> {
    let syntax = Syntax::Libsvm { first_index: options.or_default().integer("first_index", 0..=1)? as u32 };
    Ok(ReaderChoice::Given(Reader::Sparse(SparseOptions { syntax, size: size(options)? })))
}

pub fn size(options: &Options) -> Result<Option<u32>> {
    Ok(options.integer("size", 1..=MAX_VECTOR_SIZE.into())?.map(|size| size as u32))
}
