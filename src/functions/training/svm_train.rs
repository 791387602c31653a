use ctrsql_learn::learner::Learner;
use ctrsql_learn::svm::Svm;
use datafusion::common::Result;

use super::method::Method;
use super::settings::{BINARY_TASK, non_negative, positive};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "svm_train",
    section: Section::Training,
    syntax: "svm_train(features, label [, weight] [, options])",
    description: "An aggregate that trains a linear support vector machine. It minimises the weighted mean hinge loss \
        plus `l2 / 2 * sum(w^2)`; the intercept is free. `predict` gives its margin, above 0 for a click, which suits \
        `auc` but not `log_loss`.",
    options: &[
        BINARY_TASK,
        option("l2", "", "above 0; by default 20 over the rows' weight, and at most 0.01"),
        option(
            "scale",
            "true",
            "penalises weights as if numbers had been scaled to a size of 1; categories stay as they are",
        ),
        option("max_iter", "1000", "the most passes"),
        option("tol", "1e-4", "how near the optimum the objective must be"),
    ],
    example: "SELECT svm_train(hash_features(site_category, app_category, banner_pos), click) AS model\nFROM synthetic_clicks(400);",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    let defaults = options.or_default();
    Ok(Box::new(Svm {
        l2: positive(options, "l2")?,
        scale: defaults.boolean("scale")?,
        max_iter: defaults.integer("max_iter", 1..=1_000_000)? as usize,
        tol: defaults.get("tol", non_negative)?,
    }))
}
