//! `read_parquet`.

use datafusion::common::Result;

use super::arguments::{FILENAME, ROW_NUMBER};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::read::{Reader, ReaderChoice};

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_parquet",
    section: Section::Reading,
    syntax: "read_parquet(path [, options])",
    description: "Reads Parquet from a file, folder or glob, whatever the files are called. Files are matched by \
        column name, and `key=value` folders become columns. Vectors, models and encoders come back as they \
        were written.",
    options: &[
        ROW_NUMBER,
        FILENAME,
        option(
            "pandas_index",
            "false",
            "keeps the columns such as `__index_level_0__`, in which pandas stores an index that has no name",
        ),
    ],
    example: "SELECT * FROM read_parquet('data/examples/clicks.parquet');",
};

pub fn reader(_: &Options) -> Result<ReaderChoice> {
    Ok(ReaderChoice::Given(Reader::Parquet))
}
