//! `read_file`: any format, detected from the content.

use datafusion::common::Result;

use super::arguments::{FILENAME, ROW_NUMBER};
use super::names::column_names;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::read::ReaderChoice;

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_file",
    section: Section::Reading,
    syntax: "read_file(path [, options])",
    description: "Reads any format that has a reader of its own, and detects which from the content. It is \
        `FROM 'path'` with options, for a script that takes input of any format. For other options, call the \
        format's own reader.",
    options: &[
        option(
            "names",
            "",
            "a name for each column, as in `read_csv`; the files must then be delimited text",
        ),
        ROW_NUMBER,
        FILENAME,
    ],
    example: "SELECT row_number, label FROM read_file('data/examples/clicks.libsvm', {row_number: true});",
};

pub fn reader(options: &Options) -> Result<ReaderChoice> {
    Ok(ReaderChoice::Detected { names: column_names(DOC.name, options)? })
}
