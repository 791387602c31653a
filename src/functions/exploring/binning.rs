//! The options that say how a column is cut into bins.

use ctrsql_learn::stats::binning::{Binning, Method};
use datafusion::common::Result;

use crate::functions::support::doc::{OptionDoc, option};
use crate::functions::support::options::Options;

const MAX_BINS: i64 = 10_000;

pub const fn bins(default: &'static str) -> OptionDoc {
    option(
        "bins",
        default,
        "the most bins of numbers, up to 10,000; with no more values than this, each has its own",
    )
}

pub const fn method(default: &'static str) -> OptionDoc {
    option("method", default, "`'quantile'`: bins of about equal rows; `'width'`: bins of equal width")
}

pub const NUMBERS: OptionDoc = option("numbers", "'value'", "`'category'` treats numbers as it does text");
pub const MAX_LEVELS: OptionDoc = option(
    "max_levels",
    "100",
    "this many of the most frequent categories have a bin each, and the rest share `(other)`",
);

pub fn read(options: &Options) -> Result<Binning> {
    let options = options.or_default();
    Ok(Binning {
        bins: options.integer("bins", 1..=MAX_BINS)? as usize,
        method: options.choice("method", &[("quantile", Method::Quantile), ("width", Method::Width)])?,
        numbers_are_categories: options.choice("numbers", &[("value", false), ("category", true)])?,
        max_levels: options.integer("max_levels", 1..=i64::MAX)? as usize,
    })
}
