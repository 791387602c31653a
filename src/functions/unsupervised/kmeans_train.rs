use ctrsql_learn::kmeans::{KMeans, MAX_CLUSTERS, Method};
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
use crate::values::{KMEANS, Unsupervised, model_type};

static DOC: FunctionDoc = FunctionDoc {
    name: "kmeans_train",
    section: Section::Unsupervised,
    syntax: "kmeans_train(features [, weight], options)",
    description: "An aggregate that divides vectors into `k` clusters. The model's `loss` is the weighted sum of the \
        rows' squared distances from their centers. Scale features of different units first.",
    options: &[
        option("k", "", "how many clusters, at most 10,000, and no more than there are distinct rows"),
        option(
            "method",
            "'lloyd'",
            "`'lloyd'` fits all the centers together, and numbers the clusters from the largest down; `'bisecting'` \
             splits one cluster at a time, so that the clusters for `k + 1` divide those for `k`",
        ),
        option("restarts", "5", "how many starts are tried, on a sample if there are many rows"),
        option("max_iter", "300", "the most iterations on all rows; when bisecting, for each split"),
        option(
            "tol",
            "",
            "it stops when an iteration lowers the loss by less than this share; by default 0 for up to 100,000 \
             rows, and 1e-5 for more",
        ),
        SEED,
    ],
    example: "SELECT kmeans_train(vector(x), {k: 2}) AS model FROM (VALUES (1), (2), (3), (10), (12)) AS t(x);",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| KMeans::SIGNATURE.bind(call),
    returns: model_type,
    accumulator: accumulator::<Gathering<KMeans>>,
    works_in_windows: false,
};

fn parse(options: &Options) -> Result<KMeans> {
    let Some(k) = count(options, "k", 1..=MAX_CLUSTERS as i64)? else {
        return plan_err!(
            "option 'k' is missing; say how many clusters, as in kmeans_train(features, {{k: 4}})"
        );
    };
    let defaults = options.or_default();
    Ok(KMeans {
        k,
        method: defaults.choice("method", &[("lloyd", Method::Lloyd), ("bisecting", Method::Bisecting)])?,
        restarts: defaults.integer("restarts", 1..=1000)? as usize,
        max_iter: defaults.integer("max_iter", 1..=1_000_000)? as usize,
        tol: non_negative(options, "tol")?,
        seed: seed(options)?,
    })
}

impl OfRows for KMeans {
    const SIGNATURE: &'static Signature = &Signature {
        doc: &DOC,
        kinds: &[Kind::Vector, Kind::Number("weight")],
        required: 1,
        check: |options| parse(options).map(drop),
    };

    fn finish(rows: RowStore, group: &Group) -> Result<ScalarValue> {
        let settings = parse(&group.options)?;
        let solution = settings.fit(rows, group.layout.size).map_err(sql_error)?;
        group.model(KMEANS, solution, Unsupervised::Clusters, json!(settings))
    }
}
