use ctrsql_learn::learner::Learner;
use ctrsql_learn::linreg::Linreg;
use datafusion::common::Result;

use super::method::Method;
use super::settings::non_negative;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "linreg_train",
    section: Section::Training,
    syntax: "linreg_train(features, label [, weight] [, options])",
    description: "An aggregate that trains a linear regression, whatever the scales of the features. It minimises half \
        the weighted mean squared error plus `l1 * sum(abs(w)) + l2 / 2 * sum(w^2)`; the intercept is free.",
    options: &[
        option(
            "l2",
            "0",
            "with over 100 features, by default 10 over the rows' weight, as if numbers had the size of an indicator",
        ),
        option("l1", "0", "gives exact zeros"),
        option("standardize", "false", "penalises weights as if each feature had unit deviation"),
        option("intercept", "true", "whether the model has one"),
        option("max_iter", "1000", "the most iterations"),
        option(
            "tol",
            "1e-15",
            "the gain to stop at, as a share of the first loss; 1e-7 with over 1,000 features",
        ),
    ],
    example: "CREATE TABLE line AS\nSELECT linreg_train(vector(x), y) AS model FROM (VALUES (58, 12), (37, 27), (29, 39), (19, 45)) AS t(x, y);\n\
        SELECT name, round(weight, 6) AS weight FROM model_weights(line);",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    let defaults = options.or_default();
    Ok(Box::new(Linreg {
        l1: defaults.get("l1", non_negative)?,
        l2: non_negative(options, "l2")?,
        standardize: defaults.boolean("standardize")?,
        intercept: defaults.boolean("intercept")?,
        max_iter: defaults.integer("max_iter", 1..=1_000_000)? as usize,
        tol: non_negative(options, "tol")?,
    }))
}
