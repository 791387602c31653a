use ctrsql_learn::learner::Learner;
use ctrsql_learn::trees::{Boosting, TreeOptions};
use datafusion::common::Result;

use super::method::Method;
use super::settings::{
    BINS, LEAVES, SEED, TASK, VALIDATION, count, non_negative, positive, share, stopping, tree_options,
};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "gbdt_train",
    section: Section::Training,
    syntax: "gbdt_train(features, label [, weight] [, options])",
    description: "An aggregate that trains gradient-boosted trees, on the log loss or the squared error. It takes \
        missing values, as `vector(..., {nulls: 'missing'})` gives; an absent entry is 0. The columns of `auto_features` \
        and `one_hot` are [split as categories](learners.md#categories-in-the-trees), and where rows are held out some \
        defaults then differ.",
    options: &[
        TASK,
        option("trees", "500", "the most trees; 1000 with categories, and 100 when no rows are held out"),
        option(
            "learning_rate",
            "0.1",
            "what each tree is multiplied by; 0.05 with categories and under 100,000 rows",
        ),
        option("leaves", "31", "the most leaves of a tree; with categories, from 8 to 63 as the rows grow"),
        option("max_depth", "256", "the most splits above a leaf"),
        option(
            "min_leaf",
            "20",
            "the least weight of rows in a leaf; for classes it is estimated, as in LightGBM",
        ),
        option("l2", "1", "the penalty on leaf values, against the summed loss; 10 with categories"),
        option("subsample", "1", "the share of the rows that each tree is fitted to"),
        option("feature_share", "1", "the share of the features that each split chooses from"),
        BINS,
        option("categories", "true", "`false` splits on one level at a time, and uses no target statistics"),
        option(
            "combinations",
            "32",
            "the most combinations of two to four categories that get target statistics",
        ),
        VALIDATION,
        option("patience", "20", "the trees without a gain to stop after; 40 with categories"),
        SEED,
    ],
    example: "SELECT gbdt_train(hash_features(site_category, app_category, banner_pos), click, {trees: 10}) AS model\nFROM synthetic_clicks(400);",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    let (defaults, stopping) = (options.or_default(), stopping(options)?);
    Ok(Box::new(Boosting {
        tree_options: TreeOptions { leaves: count(options, "leaves", LEAVES)?, ..tree_options(options)? },
        trees: count(options, "trees", 1..=100_000)?,
        learning_rate: positive(options, "learning_rate")?,
        l2: non_negative(options, "l2")?,
        subsample: defaults.get("subsample", share)?,
        categories: defaults.boolean("categories")?,
        combinations: defaults.integer("combinations", 0..=1000)? as usize,
        validation: stopping.validation,
        patience: options.get("patience").map(|_| stopping.patience),
    }))
}
