//! The options that several learners have: their documentation, and how they are read.

use std::ops::RangeInclusive;

use ctrsql_learn::learner::{Stopping, Task};
use ctrsql_learn::trees::{MAX_BINS, MAX_DEPTH, TreeOptions};
use datafusion::common::Result;

use crate::functions::support::doc::{OptionDoc, option};
use crate::functions::support::options::{Options, Setting};

pub const TASK: OptionDoc = option(
    "task",
    "'classification'",
    "`'multiclass'` or `'one_vs_rest'` for [many classes](classes.md); or `'regression'`, where the label is any number",
);
/// For a learner that cannot regress.
pub const CLASS_TASK: OptionDoc = option(
    "task",
    "'classification'",
    "or `'multiclass'` or `'one_vs_rest'`, for [many classes](classes.md)",
);
/// For a learner of two classes only.
pub const BINARY_TASK: OptionDoc =
    option("task", "'classification'", "or `'one_vs_rest'`, for [many classes](classes.md)");
pub const SEED: OptionDoc = option("seed", "0", "the same seed and rows give the same model");
pub const VALIDATION: OptionDoc = option(
    "validation",
    "0.1",
    "the share of the rows held out to stop early, at most 50,000 rows; none if it is under 50 rows",
);
pub const BINS: OptionDoc = option("max_bins", "255", "the most bins that a feature's values are cut into");
pub const LEAVES: RangeInclusive<i64> = 2..=16_384;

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
pub fn penalty_or_auto(options: &Options, key: &str) -> Result<Option<Option<f64>>> {
    options.read(key, "'auto' or a number from 0 to 1e100", |value| match value.as_text() {
        Some(text) => text.eq_ignore_ascii_case("auto").then_some(None),
        None => bounded(value).map(Some),
    })
}

pub fn seed(options: &Options) -> Result<u64> {
    Ok(options.or_default().integer("seed", 0..=i64::MAX)?.cast_unsigned())
}

/// What the option `task` asks for.
#[derive(Clone, Copy)]
pub enum Asked {
    Task(Task),
    OneVsRest,
}

pub const TASKS: &[(&str, Asked)] = &[
    ("classification", Asked::Task(Task::Classification)),
    ("regression", Asked::Task(Task::Regression)),
    ("multiclass", Asked::Task(Task::Multiclass)),
    ("one_vs_rest", Asked::OneVsRest),
];

/// For one-vs-rest, the task of each class's learner.
pub fn task(options: &Options) -> Result<Task> {
    Ok(match options.or_default().choice("task", TASKS)? {
        Asked::Task(task) => task,
        Asked::OneVsRest => Task::Classification,
    })
}

/// Whether the label is one of many classes.
pub fn has_many_classes(options: &Options) -> Result<bool> {
    Ok(matches!(options.choice("task", TASKS)?, Some(Asked::OneVsRest | Asked::Task(Task::Multiclass))))
}

pub fn stopping(options: &Options) -> Result<Stopping> {
    let defaults = options.or_default();
    let at_most_half = |options: &Options, key: &str| {
        options.read(key, "a number from 0 to 0.5", |value| bounded(value).filter(|&share| share <= 0.5))
    };
    Ok(Stopping {
        validation: defaults.get("validation", at_most_half)?,
        patience: defaults.integer("patience", 1..=1_000_000)? as usize,
    })
}

/// The options that the tree learners share.
pub fn tree_options(options: &Options) -> Result<TreeOptions> {
    let defaults = options.or_default();
    // A single tree has no seed, and only boosting has a default for its leaves.
    let optional = |key, range| defaults.get(key, |options, key| count(options, key, range).map(Some));
    Ok(TreeOptions {
        task: task(options)?,
        leaves: optional("leaves", LEAVES)?,
        max_depth: defaults.integer("max_depth", 1..=MAX_DEPTH as i64)? as usize,
        min_leaf: positive(options, "min_leaf")?,
        max_bins: defaults.integer("max_bins", 2..=MAX_BINS as i64)? as usize,
        feature_share: share(options, "feature_share")?,
        seed: optional("seed", 0..=i64::MAX)?.unwrap_or_default() as u64,
    })
}
