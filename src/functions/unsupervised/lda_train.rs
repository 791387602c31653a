use ctrsql_learn::lda::{Lda, MAX_TOPICS, PRIORS};
use ctrsql_learn::rows::RowStore;
use datafusion::common::{Result, plan_err};
use datafusion::scalar::ScalarValue;
use serde_json::json;

use super::gathering::{Gathering, Group, OfRows};
use super::group_options::Signature;
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::training::settings::{SEED, count, non_negative, seed};
use crate::values::{LDA, Layout, TopicStep, Unsupervised, Vector, model_type};

static DOC: FunctionDoc = FunctionDoc {
    name: "lda_train",
    section: Section::Unsupervised,
    syntax: "lda_train(features, options)",
    description: "An aggregate that finds `k` topics in vectors of word counts, by latent Dirichlet allocation. The \
        counts may be fractions, such as TF-IDF. Topics are numbered from the largest down. The model's `loss` is the \
        logarithm of its perplexity on the training rows, by the variational bound.",
    options: &[
        option("k", "", "how many topics, at most 1,000"),
        option(
            "doc_prior",
            "",
            "the lower, the fewer topics a document has; `1 / k` by default; Spark's `docConcentration`",
        ),
        option(
            "topic_prior",
            "",
            "the lower, the fewer words a topic has; `1 / k` by default; Spark's `topicConcentration`",
        ),
        option("restarts", "4", "how many starts are tried, on a sample"),
        option("max_iter", "100", "the most passes over the rows"),
        option(
            "tol",
            "",
            "it stops when a pass lowers the loss by less than this share; by default 2e-5, and 1e-3 where there \
             are rows enough for 16 updates in a pass",
        ),
        SEED,
    ],
    example: "SELECT lda_train(hash_features({words: tokenize(ad)}), {k: 2})['kind'] AS kind\n\
        FROM (VALUES ('cheap hotel rooms'), ('hotel rooms'), ('running shoes'), ('trail running shoes')) AS t(ad);",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| Lda::SIGNATURE.bind(call),
    returns: model_type,
    accumulator: accumulator::<Gathering<Lda>>,
    works_in_windows: false,
};

fn parse(options: &Options) -> Result<Lda> {
    let Some(k) = count(options, "k", 1..=MAX_TOPICS as i64)? else {
        return plan_err!("option 'k' is missing; say how many topics, as in lda_train(features, {{k: 10}})");
    };
    let (defaults, rule) =
        (options.or_default(), format!("a number from {:e} to {}", PRIORS.start(), PRIORS.end()));
    let prior = |key| -> Result<f64> {
        let given =
            options.read(key, &rule, |value| value.as_number().filter(|prior| PRIORS.contains(prior)))?;
        Ok(given.unwrap_or(1.0 / k as f64))
    };
    Ok(Lda {
        k,
        doc_prior: prior("doc_prior")?,
        topic_prior: prior("topic_prior")?,
        restarts: defaults.integer("restarts", 1..=1000)? as usize,
        max_iter: defaults.integer("max_iter", 1..=1_000_000)? as usize,
        tol: non_negative(options, "tol")?,
        seed: seed(options)?,
    })
}

impl OfRows for Lda {
    const SIGNATURE: &'static Signature = &Signature {
        doc: &DOC,
        kinds: &[Kind::Vector],
        required: 1,
        check: |options| parse(options).map(drop),
    };

    fn check(vector: &Vector, layout: &Layout) -> Result<()> {
        vector.check_counts(layout)
    }

    fn finish(rows: RowStore, group: &Group) -> Result<ScalarValue> {
        let settings = parse(&group.options)?;
        let solution = settings.fit(rows, group.layout.size).map_err(sql_error)?;
        let parameters = |topics| Unsupervised::Topics(TopicStep::of_topics(topics, &group.layout));
        group.model(LDA, solution, parameters, json!(settings))
    }
}
