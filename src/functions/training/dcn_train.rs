use ctrsql_learn::field_models::{FieldLearner, Kind, MAX_LAYERS, MAX_UNITS};
use ctrsql_learn::learner::Learner;
use datafusion::common::Result;

use super::embedding_settings::{
    BATCH_SIZE, DROPOUT, FACTOR_L2, FACTORS, L2, LAYERS, LEARNING_RATE, MAX_ITER, MIN_COUNT, PATIENCE,
    START_FROM, VALIDATION, network, size,
};
use super::method::Method;
use super::settings::{BINARY_TASK, SEED};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "dcn_train",
    section: Section::Training,
    syntax: "dcn_train(features, label [, weight] [, options])",
    description: "An aggregate that trains a deep and cross network (DCN V2): an embedding for each field, under cross \
        layers and ReLU layers. It takes vectors from `auto_features` or `one_hot`. It chooses its penalty \
        and its passes on held-out rows, and stays a logistic regression unless it does better there.",
    options: &[
        BINARY_TASK,
        FACTORS,
        LAYERS,
        option("cross_layers", "2", "up to 8; each raises the order of the interactions by one"),
        option("cross_rank", "32", "the rank of each cross layer's matrix, up to 4096"),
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
        SELECT dcn_train(auto_features(encoder, log.*), click, {factors: 4, layers: [8], cross_rank: 4}) AS model FROM log, recipe;",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    Ok(Box::new(FieldLearner {
        cross_layers: size(options, "cross_layers", MAX_LAYERS)?,
        cross_rank: size(options, "cross_rank", MAX_UNITS)?,
        ..network(Kind::Dcn, options)?
    }))
}
