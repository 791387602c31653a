use ctrsql_learn::learner::Learner;
use ctrsql_learn::trees::{Bagging, TreeOptions};
use datafusion::common::Result;

use super::method::Method;
use super::settings::{BINS, TASK, positive, tree_options};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "tree_train",
    section: Section::Training,
    syntax: "tree_train(features, label [, weight] [, options])",
    description: "An aggregate that trains one decision tree, which `tree_rules` spells out. A leaf predicts the mean \
        label of its rows. It takes missing values, as `vector(..., {nulls: 'missing'})` gives; an absent entry is 0.",
    options: &[
        TASK,
        option("leaves", "", "the most leaves"),
        option("max_depth", "8", "the most splits above a leaf"),
        option("min_leaf", "20", "the least weight of rows in a leaf"),
        BINS,
    ],
    example: "SELECT tree_train(hash_features(site_category, app_category, banner_pos), click, {max_depth: 3}) AS model\nFROM synthetic_clicks(400);",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    let given = tree_options(options)?;
    let tree_options = TreeOptions {
        min_leaf: Some(options.or_default().get("min_leaf", positive)?),
        feature_share: Some(1.0),
        ..given
    };
    Ok(Box::new(Bagging { tree_options, trees: 1, subsample: None }))
}
