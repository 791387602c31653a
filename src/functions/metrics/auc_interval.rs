use ctrsql_learn::stats::delong::{Estimate, of_one};
use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;

use super::auc::Ranking;
use super::measures::{Measure, struct_type, struct_value};
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};

static DOC: FunctionDoc = FunctionDoc {
    name: "auc_interval",
    section: Section::Metrics,
    syntax: "auc_interval(label, score [, weight])",
    description: "A struct of the `auc`, its `standard_error` by DeLong's method, and the `low` and `high` ends of its \
        95% interval, cut off at 0 and 1. The rows are taken to be independent, and a weight counts as that many rows. \
        NULL with one class; the last three are NULL if a class has one row. Rows with a NULL are skipped.",
    options: &[],
    example: "SELECT round(a.auc, 4) AS auc, round(a.low, 4) AS low, round(a.high, 4) AS high\n\
        FROM (SELECT auc_interval(value % 3 = 2, value % 6) AS a FROM range(100));",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::Label, Kind::Number("score"), Kind::Number("weight")], 2),
    returns: || struct_type(MEASURES),
    accumulator: accumulator::<Interval>,
    works_in_windows: true,
};

const MEASURES: &[Measure<Estimate>] = &[
    ("auc", |estimate| Some(estimate.value)),
    ("standard_error", |estimate| estimate.standard_error),
    ("low", |estimate| Some(estimate.interval()?[0])),
    ("high", |estimate| Some(estimate.interval()?[1])),
];

struct Interval(Ranking);

impl Aggregation for Interval {
    fn new(query: &Query) -> Self {
        Self(Ranking::new(query))
    }

    fn update(&mut self, query: &Query, args: &[ArrayRef]) -> Result<()> {
        self.0.update(query, args)
    }

    fn end_partition(&mut self) {
        self.0.end_partition();
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.0.merge(other.0)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let estimate = query.runtime.in_parallel(|| of_one(self.0.scores()?).map_err(sql_error))?;
        struct_value(MEASURES, estimate.as_ref())
    }

    fn unreserved_bytes(&self) -> usize {
        self.0.unreserved_bytes()
    }

    fn is_small(&self) -> bool {
        self.0.is_small()
    }

    fn save(&self) -> Result<Vec<u8>> {
        self.0.save()
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        Ranking::load(query, saved).map(Self)
    }
}
