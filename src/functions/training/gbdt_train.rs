use ctrsql_learn::learner::Learner;
use ctrsql_learn::trees::Boosting;
use datafusion::common::Result;

use super::method::Method;
use super::settings::{
    BINS, SEED, TASK, VALIDATION, count, non_negative, positive, share, stopping, tree_options,
};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "gbdt_train",
    section: Section::Training,
    syntax: "gbdt_train(features, label [, weight] [, options])",
    description: "An aggregate that trains gradient-boosted trees, on the log loss or the squared error. It takes \
        missing values, as `vector(..., {nulls: 'missing'})` gives; an absent entry is 0.",
    options: &[
        TASK,
        option("trees", "500", "the most trees; 100 when no rows are held out"),
        option("learning_rate", "0.1", "what each tree is multiplied by"),
        option("leaves", "31", "the most leaves of a tree"),
        option("max_depth", "256", "the most splits above a leaf"),
        option(
            "min_leaf",
            "20",
            "the least weight of rows in a leaf; for classes it is estimated, as in LightGBM",
        ),
        option("l2", "1", "the penalty on leaf values, against the summed loss"),
        option("subsample", "1", "the share of the rows that each tree is fitted to"),
        option("feature_share", "1", "the share of the features that each split chooses from"),
        BINS,
        VALIDATION,
        option("patience", "20", "the trees without a gain to stop after"),
        SEED,
    ],
    example: "SELECT gbdt_train(hash_features(site_category, app_category, banner_pos), click, {trees: 10}) AS model\nFROM synthetic_clicks(400);",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    let defaults = options.or_default();
    Ok(Box::new(Boosting {
        tree_options: tree_options(options)?,
        trees: count(options, "trees", 1..=100_000)?,
        learning_rate: defaults.get("learning_rate", positive)?,
        l2: defaults.get("l2", non_negative)?,
        subsample: defaults.get("subsample", share)?,
        stopping: stopping(options)?,
    }))
}
