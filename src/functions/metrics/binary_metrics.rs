use ctrsql_learn::stats::classification::BinaryMetrics;
use ctrsql_learn::stats::ratio;
use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;

use super::auc::Ranking;
use super::measures::{Measure, struct_type, struct_value};
use super::scored::check_probability;
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::{Options, Setting};
use crate::functions::support::options_argument::{bind_with_options, bound_options};
use crate::values::{Sections, join_sections, to_json};

static DOC: FunctionDoc = FunctionDoc {
    name: "binary_metrics",
    section: Section::Metrics,
    syntax: "binary_metrics(label, p [, weight] [, options])",
    description: "A struct of exact measures of predicted probabilities: `rows`, `positives`, `auc`, \
        `average_precision`, `log_loss`, `baseline_log_loss` (of predicting the click rate), `normalized_entropy` \
        (their ratio), `calibration` (predicted over actual clicks), `brier`, `ks` and `gini`; and at the threshold \
        `tp`, `fp`, `tn`, `fn`, `accuracy`, `precision`, `recall` and `f1`. A measure that would divide by zero is \
        NULL. A `p` outside [0, 1] is an error. Rows with a NULL are skipped.",
    options: &[option("threshold", "0.5", "a `p` of this or more predicts a click")],
    example: "SELECT m.auc AS auc, m.ks AS ks, m.tp AS tp, m.fp AS fp, m.f1 AS f1\n\
        FROM (SELECT binary_metrics(click, p, {threshold: 0.4}) AS m\n      \
        FROM (VALUES (0, 0.1), (0, 0.4), (1, 0.35), (1, 0.8)) AS t(click, p));",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| {
        let kinds = [Kind::Label, Kind::Number("probability"), Kind::Number("weight")];
        bind_with_options(call, &kinds, 2, read_threshold)
    },
    returns: || struct_type(MEASURES),
    accumulator: accumulator::<Thresholded>,
    works_in_windows: true,
};

const MEASURES: &[Measure<BinaryMetrics>] = &[
    ("rows", |m| Some(m.rows())),
    ("positives", |m| Some(m.confusion.totals[1])),
    ("auc", |m| m.auc),
    ("average_precision", |m| m.average_precision),
    ("log_loss", |m| Some(m.log_loss)),
    ("baseline_log_loss", |m| Some(m.baseline_log_loss())),
    ("normalized_entropy", |m| ratio(m.log_loss, m.baseline_log_loss())),
    ("calibration", |m| ratio(m.mean_prediction, m.rate())),
    ("brier", |m| Some(m.brier)),
    ("ks", |m| m.ks),
    ("gini", |m| Some(2.0 * m.auc? - 1.0)),
    ("tp", |m| Some(m.confusion.predicted_positive[1])),
    ("fp", |m| Some(m.confusion.predicted_positive[0])),
    ("tn", |m| Some(m.confusion.predicted_negative()[0])),
    ("fn", |m| Some(m.confusion.predicted_negative()[1])),
    ("accuracy", |m| Some(m.accuracy())),
    ("precision", |m| m.confusion.precision()),
    ("recall", |m| m.confusion.recall()),
    ("f1", |m| m.confusion.f1()),
];

fn read_threshold(options: &Options) -> Result<f64> {
    let probability = |value: &Setting| value.as_number().filter(|number| (0.0..=1.0).contains(number));
    options
        .or_default()
        .get("threshold", |options, key| options.read(key, "a number from 0 to 1", probability))
}

struct Thresholded {
    ranking: Ranking,
    /// `None` until the first rows arrive.
    threshold: Option<f64>,
}

impl Aggregation for Thresholded {
    fn new(query: &Query) -> Self {
        Self { ranking: Ranking::new(query), threshold: None }
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        let [rows @ .., _] = args else { return exec_err!("an argument is missing") };
        if self.threshold.is_none() {
            self.threshold = Some(read_threshold(&bound_options(args, &DOC)?)?);
        }
        self.ranking.add(rows, check_probability)
    }

    fn end_partition(&mut self) {
        self.ranking.end_partition();
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.threshold = self.threshold.or(other.threshold);
        self.ranking.merge(other.ranking)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let Some(threshold) = self.threshold else { return struct_value(MEASURES, None) };
        let metrics = query
            .runtime
            .in_parallel(|| BinaryMetrics::of(self.ranking.scores()?, threshold).map_err(sql_error))?;
        struct_value(MEASURES, metrics.as_ref())
    }

    fn unreserved_bytes(&self) -> usize {
        self.ranking.unreserved_bytes()
    }

    fn is_small(&self) -> bool {
        self.ranking.is_small()
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(join_sections(Vec::new(), &[to_json(&self.threshold).as_bytes(), &self.ranking.save()?]))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        Ok(Self { threshold: sections.json()?, ranking: Ranking::load(query, sections.bytes()?)? })
    }
}
