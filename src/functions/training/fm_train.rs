use ctrsql_learn::field_models::MAX_FACTORS;
use ctrsql_learn::fm::Fm;
use ctrsql_learn::learner::Learner;
use datafusion::common::Result;

use super::embedding_settings::{
    BATCH_SIZE, FACTOR_L2, FACTORS, L2, LEARNING_RATE, MAX_ITER, MIN_COUNT, PATIENCE, START_FROM, VALIDATION,
    settings, size,
};
use super::method::Method;
use super::settings::{BINARY_TASK, SEED};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "fm_train",
    section: Section::Training,
    syntax: "fm_train(features, label [, weight] [, options])",
    description: "An aggregate that trains a second-order factorization machine, which learns how pairs of hashed or \
        one-hot features act together. It chooses its penalty and its passes on held-out rows, and stays a logistic \
        regression unless it does better there.",
    options: &[
        BINARY_TASK,
        FACTORS,
        L2,
        FACTOR_L2,
        MIN_COUNT,
        LEARNING_RATE,
        BATCH_SIZE,
        MAX_ITER,
        VALIDATION,
        PATIENCE,
        SEED,
        START_FROM,
    ],
    example: "SELECT fm_train(hash_features(site_category, app_category, banner_pos), click, {factors: 4}) AS model\nFROM synthetic_clicks(400);",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    Ok(Box::new(Fm {
        factors: size(options, "factors", MAX_FACTORS)?,
        settings: settings(options)?,
        start: None,
    }))
}
