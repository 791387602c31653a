//! `read_libffm`.

use datafusion::common::Result;

use super::arguments::{FILENAME, ON_ERROR, ROW_NUMBER};
use super::read_libsvm::{SIZE, size};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::options::Options;
use crate::read::{Reader, ReaderChoice, SparseOptions};

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_libffm",
    section: Section::Reading,
    syntax: "read_libffm(path [, options])",
    description: "Reads lines of `label field:index:value ...` as the columns `label`, `features` and `fields`, a \
        list with the field of each of the vector's indices. An index that a line repeats gets the sum of its values, \
        and its lowest field. Give a test file the `size` of its training file.",
    options: &[SIZE, ON_ERROR, ROW_NUMBER, FILENAME],
    example: "SELECT * FROM read_libffm('data/examples/clicks.ffm', {size: 10});",
};

pub fn reader(options: &Options) -> Result<ReaderChoice> {
    Ok(ReaderChoice::Given(Reader::Sparse(SparseOptions { size: size(options)?, ..SparseOptions::LIBFFM })))
}
