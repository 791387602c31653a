use ctrsql_learn::learner::{Learner, Task};
use ctrsql_learn::naive_bayes::{Distribution, MulticlassBayes, NaiveBayes};
use datafusion::common::Result;

use super::method::Method;
use super::settings::{CLASS_TASK, positive, task};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "naive_bayes_train",
    section: Section::Training,
    syntax: "naive_bayes_train(features, label [, weight] [, options])",
    description: "An aggregate that trains naive Bayes on categories and counts, as scikit-learn's `MultinomialNB` and \
        `BernoulliNB` do. A negative value is an error. It ranks well for its cost, but its probabilities are too sure.",
    options: &[
        CLASS_TASK,
        option(
            "distribution",
            "'multinomial'",
            "or `'bernoulli'`, where only whether a value is above 0 counts",
        ),
        option(
            "smoothing",
            "1",
            "added to the count of each feature, whether or not it occurs; so use few buckets, or less smoothing",
        ),
    ],
    example: "SELECT naive_bayes_train(hash_features(site_category, app_category, banner_pos), click) AS model\nFROM synthetic_clicks(400);",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    let defaults = options.or_default();
    let distributions = [("multinomial", Distribution::Multinomial), ("bernoulli", Distribution::Bernoulli)];
    let learner = NaiveBayes {
        distribution: defaults.choice("distribution", &distributions)?,
        smoothing: defaults.get("smoothing", positive)?,
    };
    Ok(if task(options)? == Task::Multiclass {
        Box::new(MulticlassBayes { options: learner })
    } else {
        Box::new(learner)
    })
}
