use ctrsql_learn::field_models::Kind;
use ctrsql_learn::learner::Learner;
use datafusion::common::Result;

use super::embedding_settings::{
    BATCH_SIZE, DROPOUT, FACTOR_L2, FACTORS, L2, LAYERS, LEARNING_RATE, MAX_ITER, MIN_COUNT, PATIENCE,
    START_FROM, VALIDATION, network,
};
use super::method::Method;
use super::settings::{BINARY_TASK, SEED};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "deepfm_train",
    section: Section::Training,
    syntax: "deepfm_train(features, label [, weight] [, options])",
    description: "An aggregate that trains DeepFM: an embedding for each field, under a factorization machine and ReLU \
        layers. It takes vectors from `auto_features` or `one_hot`. It chooses its penalty and its passes on \
        held-out rows, and stays a logistic regression unless it does better there.",
    options: &[
        BINARY_TASK,
        FACTORS,
        LAYERS,
        DROPOUT,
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
    example: "CREATE TABLE log AS SELECT click, site_category, app_category, device_model FROM synthetic_clicks(400);\n\
        CREATE TABLE recipe AS SELECT auto_features_fit(*, {label: 'click'}) AS encoder FROM log;\n\
        SELECT deepfm_train(auto_features(encoder, log.*), click, {factors: 4, layers: [8]}) AS model FROM log, recipe;",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    Ok(Box::new(network(Kind::DeepFm, options)?))
}
