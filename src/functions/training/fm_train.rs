use ctrsql_learn::fm::Fm;
use ctrsql_learn::learner::Learner;
use datafusion::common::Result;

use super::method::Method;
use super::settings::{SEED, VALIDATION, count, l2_or_auto, non_negative, positive, seed, stopping};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "fm_train",
    section: Section::Training,
    syntax: "fm_train(features, label [, weight] [, options])",
    description: "An aggregate that trains a second-order factorization machine, which learns how pairs of hashed or \
        one-hot features act together. It starts as the best logistic regression, and stays one if factors do not \
        help on held-out rows.",
    options: &[
        option("factors", "8", "the length of each feature's factors, up to 256"),
        option("l2", "'auto'", "the penalty on the linear weights, as in `logreg_train`"),
        option(
            "factor_l2",
            "40",
            "the penalty on the factors, against the summed loss; by default `sqrt(rows) / 8` if that is less",
        ),
        option("min_count", "20", "a feature in fewer rows has a weight but no factors"),
        option("learning_rate", "0.1", "each feature's first rate"),
        option("max_iter", "50", "the most passes; 10 when no rows are held out"),
        VALIDATION,
        option("patience", "3", "the passes without a gain to stop after"),
        SEED,
    ],
    example: "SELECT fm_train(hash_features(site_category, app_category, banner_pos), click, {factors: 4}) AS model\nFROM synthetic_clicks(400);",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    let defaults = options.or_default();
    Ok(Box::new(Fm {
        factors: defaults.integer("factors", 1..=256)? as usize,
        l2: l2_or_auto(options)?.flatten(),
        factor_l2: non_negative(options, "factor_l2")?,
        min_count: defaults.integer("min_count", 1..=i64::MAX)?.cast_unsigned(),
        learning_rate: defaults.get("learning_rate", positive)?,
        max_iter: count(options, "max_iter", 1..=1_000_000)?,
        stopping: stopping(options)?,
        seed: seed(options)?,
    }))
}
