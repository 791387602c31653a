use ctrsql_learn::field_models::{FieldLearner, Kind, MAX_FACTORS, Size};
use ctrsql_learn::learner::Learner;
use datafusion::common::Result;

use super::embedding_settings::{
    BATCH_SIZE, FACTOR_L2, L2, LEARNING_RATE, MAX_ITER, MIN_COUNT, PATIENCE, START_FROM, VALIDATION, settings,
};
use super::method::Method;
use super::settings::{BINARY_TASK, SEED, count};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "ffm_train",
    section: Section::Training,
    syntax: "ffm_train(features, label [, weight] [, options])",
    description: "An aggregate that trains a field-aware factorization machine, where a feature has separate factors \
        for each other field. It takes vectors from `auto_features` or `one_hot`. It chooses its penalty and \
        its passes on held-out rows, and stays a logistic regression unless it does better there.",
    options: &[
        BINARY_TASK,
        option(
            "factors",
            "",
            "the factors for each field, up to 256; by default 16 for up to 12 fields, 8 for up to 24, and else 4",
        ),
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
        SELECT ffm_train(auto_features(encoder, log.*), click, {factors: 4}) AS model FROM log, recipe;",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    let factors = count(options, "factors", 1..=MAX_FACTORS as i64)?.map(Size::given);
    Ok(Box::new(FieldLearner::new(Kind::Ffm, factors, settings(options)?)))
}
