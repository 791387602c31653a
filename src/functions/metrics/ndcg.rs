use ctrsql_learn::stats::ranking::{GroupedRows, ndcg, push_gain};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::scored::check_score;
use super::sorted_rows::{Metric, SortedRows, group_keys};
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, accumulator};
use crate::functions::support::arguments::{Kind, doubles};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::{bind_with_options, bound_options};

/// No sum of gains up to this size overflows.
const MAX_GAIN: f64 = 1e100;

static DOC: FunctionDoc = FunctionDoc {
    name: "ndcg",
    section: Section::Metrics,
    syntax: "ndcg(group, relevance, score [, options])",
    description: "The mean over the groups of the normalized discounted cumulative gain: the sum of \
        `gain / log2(rank + 1)` with the highest score first, over that of the best order. As in scikit-learn, rows \
        with the same score share their mean gain, and a group with no relevant row counts as 0. A relevance is a \
        boolean or a number of 0 or more. Rows with a NULL are skipped.",
    options: &[
        option("k", "", "how many ranks of each group count; all by default"),
        option("gain", "'linear'", "the relevance itself, or `'exponential'` for `2^relevance - 1`"),
    ],
    example: "SELECT round(ndcg(query, stars, score, {k: 2}), 4) AS ndcg\n\
        FROM (VALUES ('a', 3, 0.9), ('a', 0, 0.7), ('a', 2, 0.1)) AS t(query, stars, score);",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| {
        bind_with_options(call, &[Kind::Group, Kind::Relevance, Kind::Number("score")], 3, Settings::parse)
    },
    returns: || DataType::Float64,
    accumulator: accumulator::<SortedRows<Ndcg, 4>>,
    works_in_windows: true,
};

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Settings {
    k: usize,
    is_exponential: bool,
}

impl Settings {
    fn parse(options: &Options) -> Result<Self> {
        Ok(Self {
            k: options.integer("k", 1..=i64::MAX)?.map_or(usize::MAX, |k| k as usize),
            is_exponential: options
                .or_default()
                .choice("gain", &[("linear", false), ("exponential", true)])?,
        })
    }
}

/// `None` until the first rows arrive.
#[derive(Default, Serialize, Deserialize)]
struct Ndcg(Option<Settings>);

impl Metric<4> for Ndcg {
    fn add(&mut self, rows: &mut GroupedRows, args: &[ArrayRef]) -> Result<()> {
        let [groups, relevances, scores, _] = args else { return exec_err!("an argument is missing") };
        let settings = match self.0 {
            Some(settings) => settings,
            None => *self.0.insert(Settings::parse(&bound_options(args, &DOC)?)?),
        };
        let (groups, relevances, scores) = (group_keys(groups)?, doubles(relevances)?, doubles(scores)?);
        for ((group, relevance), score) in groups.into_iter().zip(&relevances).zip(&scores) {
            let relevance = relevance.filter(|relevance| !relevance.is_nan());
            let (Some(group), Some(relevance), Some(score)) = (group, relevance, score) else { continue };
            check_score(score)?;
            let gain = if settings.is_exponential { relevance.exp2() - 1.0 } else { relevance };
            if !(0.0..=MAX_GAIN).contains(&gain) {
                return exec_err!(
                    "found the relevance {relevance:?}, but a gain is from 0 to {MAX_GAIN:e}; shift or scale the \
                     relevances, and pass them before the score"
                );
            }
            push_gain(rows, group, gain, score);
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.0 = self.0.or(other.0);
        Ok(())
    }

    fn finish(&self, rows: &mut GroupedRows) -> Result<ScalarValue> {
        Ok(ndcg(rows, self.0.map_or(usize::MAX, |settings| settings.k)).map_err(sql_error)?.into())
    }
}
