//! `read_vw`.

use datafusion::common::Result;

use super::arguments::{ENCODING, FILENAME, ON_ERROR, ROW_NUMBER};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::read::{Reader, ReaderChoice, SparseOptions};
use crate::values::MAX_VECTOR_SIZE;

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_vw",
    section: Section::Reading,
    syntax: "read_vw(path [, options])",
    description: "Reads Vowpal Wabbit's lines of `label weight 'tag |namespace feature:value ...` as the columns \
        `label`, `features`, `weight`, `base` and `tag`. A feature gets the index that `hash_features` gives to \
        `namespace=feature`, which is not Vowpal Wabbit's own.",
    options: &[
        option("buckets", "262144", "the size of the vectors"),
        ENCODING,
        ON_ERROR,
        ROW_NUMBER,
        FILENAME,
    ],
    example: "SELECT label, weight, tag, features FROM read_vw('data/examples/clicks.vw', {buckets: 1000});",
};

pub fn reader(options: &Options) -> Result<ReaderChoice> {
    let buckets = options.or_default().integer("buckets", 1..=MAX_VECTOR_SIZE.into())? as u32;
    Ok(ReaderChoice::Given(Reader::Sparse(SparseOptions::vowpal_wabbit(buckets))))
}
