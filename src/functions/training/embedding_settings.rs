//! The options that the learners with embeddings have: their documentation, and how they are read.

use ctrsql_learn::field_models::{
    FieldLearner, Kind, MAX_BATCH_ROWS, MAX_FACTORS, MAX_LAYERS, MAX_UNITS, Settings, Size,
};
use datafusion::common::Result;

use super::settings::{count, penalty_or_auto, positive, seed, stopping};
use crate::functions::support::doc::{OptionDoc, option};
use crate::functions::support::options::{Options, Setting};

pub const FACTORS: OptionDoc = option("factors", "16", "the length of each feature's embedding, up to 256");
pub const LAYERS: OptionDoc =
    option("layers", "[128, 64]", "the units of each ReLU layer: up to 8 layers of up to 4096");
pub const DROPOUT: OptionDoc =
    option("dropout", "0", "the share of the ReLU units that each training row leaves out, up to 0.9");
pub const L2: OptionDoc = option("l2", "'auto'", "the penalty on the linear weights, as in `logreg_train`");
pub const FACTOR_L2: OptionDoc = option(
    "factor_l2",
    "'auto'",
    "the penalty on the embeddings, against the summed loss; `'auto'` tries a few on the held-out rows",
);
pub const MIN_COUNT: OptionDoc = option(
    "min_count",
    "",
    "a feature in fewer rows has a weight but no embedding; by default 2, or what keeps the embeddings within 64 MB",
);
pub const LEARNING_RATE: OptionDoc = option(
    "learning_rate",
    "",
    "each feature's first rate; by default about 0.2, and less for rows of many features",
);
pub const BATCH_SIZE: OptionDoc = option(
    "batch_size",
    "",
    "the rows of a step, up to 4096; by default from 4 to 1024, growing with the log",
);
pub const MAX_ITER: OptionDoc =
    option("max_iter", "50", "the most passes; 3 when no rows are held out, or 10 of under 1,000 rows");
pub const VALIDATION: OptionDoc = option(
    "validation",
    "0.1",
    "the share of the rows held out to choose the penalty and the passes: from 50 to 50,000 rows, and none of 100 or fewer",
);
pub const PATIENCE: OptionDoc = option("patience", "2", "the passes without a gain of 0.1% to stop after");
pub const START_FROM: OptionDoc =
    option("start_from", "", "a model of this kind to go on from; it decides the sizes");

/// A list of sizes, or one size standing for a list of one.
pub fn layers(options: &Options, key: &str) -> Result<Option<Vec<usize>>> {
    let units = |size: &Setting| {
        usize::try_from(size.as_integer()?).ok().filter(|units| (1..=MAX_UNITS).contains(units))
    };
    let rule = format!("a list of 1 to {MAX_LAYERS} whole numbers from 1 to {MAX_UNITS}, such as [64, 32]");
    options.read(key, &rule, |value| match value {
        Setting::List(sizes) if (1..=MAX_LAYERS).contains(&sizes.len()) => sizes.iter().map(units).collect(),
        size => Some(vec![units(size)?]),
    })
}

/// A whole number from 1 to `most`.
pub fn size(options: &Options, key: &str, most: usize) -> Result<Size<usize>> {
    let value = options.or_default().integer(key, 1..=most as i64)? as usize;
    Ok(Size { value, is_given: options.get(key).is_some() })
}

pub fn settings(options: &Options) -> Result<Settings> {
    Ok(Settings {
        l2: penalty_or_auto(options, "l2")?.flatten(),
        factor_l2: penalty_or_auto(options, "factor_l2")?.flatten(),
        min_count: options.integer("min_count", 1..=i64::MAX)?.map(i64::cast_unsigned),
        learning_rate: positive(options, "learning_rate")?,
        dropout: None,
        batch_size: count(options, "batch_size", 1..=MAX_BATCH_ROWS as i64)?,
        max_iter: count(options, "max_iter", 1..=1_000_000)?,
        stopping: stopping(options)?,
        seed: seed(options)?,
    })
}

/// A learner with ReLU layers above its embeddings.
pub fn network(kind: Kind, options: &Options) -> Result<FieldLearner> {
    let defaults = options.or_default();
    let rate = |value: &Setting| value.as_number().filter(|rate| (0.0..=0.9).contains(rate));
    let dropout =
        defaults.get("dropout", |options, key| options.read(key, "a number from 0 to 0.9", rate))?;
    let settings = Settings { dropout: Some(dropout), ..settings(options)? };
    Ok(FieldLearner {
        layers: Size { value: defaults.get("layers", layers)?, is_given: options.get("layers").is_some() },
        ..FieldLearner::new(kind, Some(size(options, "factors", MAX_FACTORS)?), settings)
    })
}
