use ctrsql_learn::fm::Fm;
use ctrsql_learn::learner::Learner;
use datafusion::common::Result;

use super::aggregate::Method;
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
    Ok(Box::new(Fm {
        factors: count(options, "factors", 1..=256)?.unwrap_or(8),
        l2: l2_or_auto(options)?.flatten(),
        factor_l2: non_negative(options, "factor_l2")?,
        min_count: count(options, "min_count", 1..=i64::MAX)?.unwrap_or(20) as u64,
        learning_rate: positive(options, "learning_rate")?.unwrap_or(0.1),
        max_iter: count(options, "max_iter", 1..=1_000_000)?,
        stopping: stopping(options, 3)?,
        seed: seed(options)?,
    }))
}
