use ctrsql_learn::learner::Learner;
use ctrsql_learn::trees::Bagging;
use datafusion::common::Result;

use super::method::Method;
use super::settings::{BINS, SEED, TASK, share, tree_options};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "forest_train",
    section: Section::Training,
    syntax: "forest_train(features, label [, weight] [, options])",
    description: "An aggregate that trains a random forest: the mean of trees that each see a random sample of the rows. \
        It takes missing values, as `vector(..., {nulls: 'missing'})` gives; an absent entry is 0.",
    options: &[
        TASK,
        option("trees", "100", "how many"),
        option("leaves", "", "the most leaves of a tree"),
        option("max_depth", "64", "the most splits above a leaf"),
        option(
            "min_leaf",
            "5",
            "the least weight of drawn rows in a leaf; by default one row in 10,000 if that is more, and for many classes more still if that lowers the out-of-bag loss",
        ),
        option(
            "subsample",
            "1",
            "the size of each tree's sample, drawn with replacement, as a share of the rows",
        ),
        option(
            "feature_share",
            "",
            "the share of the features that each split chooses from; by default their square root, or a third for regression",
        ),
        BINS,
        SEED,
    ],
    example: "SELECT forest_train(hash_features(site_category, app_category, banner_pos), click, {trees: 10}) AS model\nFROM synthetic_clicks(400);",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    let defaults = options.or_default();
    Ok(Box::new(Bagging {
        tree_options: tree_options(options)?,
        trees: defaults.integer("trees", 1..=100_000)? as usize,
        subsample: Some(defaults.get("subsample", share)?),
    }))
}
