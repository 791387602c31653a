//! The options that several learners have: their documentation, and how they are read.

use std::ops::RangeInclusive;

use ctrsql_learn::learner::{Stopping, Task};
use ctrsql_learn::trees::{MAX_BINS, MAX_DEPTH, TreeOptions};
use datafusion::common::Result;

use crate::functions::support::doc::{OptionDoc, option};
use crate::functions::support::options::{Options, Setting};

pub const TASK: OptionDoc =
    option("task", "'classification'", "or `'regression'`, where the label is any number");
pub const SEED: OptionDoc = option("seed", "0", "the same seed and rows give the same model");
pub const VALIDATION: OptionDoc = option(
    "validation",
    "0.1",
    "the share of the rows held out to stop early, at most 50,000 rows; none if it is under 50 rows",
);
pub const BINS: OptionDoc = option("max_bins", "255", "the most bins that a feature's values are cut into");

fn bounded(value: &Setting) -> Option<f64> {
    value.as_number().filter(|number| (0.0..=1e100).contains(number))
}

pub fn non_negative(options: &Options, key: &str) -> Result<Option<f64>> {
    options.read(key, "a number from 0 to 1e100", bounded)
}

pub fn positive(options: &Options, key: &str) -> Result<Option<f64>> {
    options.read(key, "a number above 0 and at most 1e100", |value| {
        bounded(value).filter(|&number| number > 0.0)
    })
}

pub fn share(options: &Options, key: &str) -> Result<Option<f64>> {
    options.read(key, "a number above 0 and at most 1", |value| {
        bounded(value).filter(|&share| share > 0.0 && share <= 1.0)
    })
}

pub fn count(options: &Options, key: &str, range: RangeInclusive<i64>) -> Result<Option<usize>> {
    Ok(options.integer(key, range)?.map(|count| count as usize))
}

/// `Some(None)` for `'auto'`.
pub fn l2_or_auto(options: &Options) -> Result<Option<Option<f64>>> {
    options.read("l2", "'auto' or a number from 0 to 1e100", |value| match value.as_text() {
        Some(text) => text.eq_ignore_ascii_case("auto").then_some(None),
        None => bounded(value).map(Some),
    })
}

pub fn seed(options: &Options) -> Result<u64> {
    Ok(options.integer("seed", 0..=i64::MAX)?.unwrap_or(0).cast_unsigned())
}

pub fn task(options: &Options) -> Result<Task> {
    let tasks = [("classification", Task::Classification), ("regression", Task::Regression)];
    Ok(options.choice("task", &tasks)?.unwrap_or(Task::Classification))
}

pub fn stopping(options: &Options, patience: usize) -> Result<Stopping> {
    let validation = options
        .read("validation", "a number from 0 to 0.5", |value| bounded(value).filter(|&share| share <= 0.5))?;
    Ok(Stopping {
        validation: validation.unwrap_or(0.1),
        patience: count(options, "patience", 1..=1_000_000)?.unwrap_or(patience),
    })
}

/// The options of a tree learner, over these defaults.
pub fn shape(options: &Options, leaves: Option<usize>, max_depth: usize) -> Result<TreeOptions> {
    Ok(TreeOptions {
        task: task(options)?,
        leaves: count(options, "leaves", 2..=16_384)?.or(leaves),
        max_depth: count(options, "max_depth", 1..=MAX_DEPTH as i64)?.unwrap_or(max_depth),
        min_leaf: positive(options, "min_leaf")?,
        max_bins: count(options, "max_bins", 2..=MAX_BINS as i64)?.unwrap_or(MAX_BINS),
        feature_share: share(options, "feature_share")?,
        seed: seed(options)?,
    })
}
