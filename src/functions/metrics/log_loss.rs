use ctrsql_learn::stats::classification::log_loss;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::scored::{Scored, check_probability};
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::values::{Sections, join_sections, to_json};

static DOC: FunctionDoc = FunctionDoc {
    name: "log_loss",
    section: Section::Metrics,
    syntax: "log_loss(label, p [, weight])",
    description: "The mean log loss, with `p` clipped to [1e-15, 1 - 1e-15]. A `p` outside [0, 1] is an error. Rows \
        with a NULL are skipped.",
    options: &[],
    example: "SELECT round(log_loss(click, p), 6) AS log_loss FROM (VALUES (0, 0.5), (1, 0.9)) AS t(click, p);",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::Label, Kind::Number("probability"), Kind::Number("weight")], 2),
    returns: || DataType::Float64,
    accumulator: accumulator::<Losses>,
    works_in_windows: true,
};

#[derive(Default, Serialize, Deserialize)]
struct Losses {
    scored: Scored,
    loss: f64,
    weight: f64,
}

impl Losses {
    fn check_sums(&self) -> Result<()> {
        if (self.loss + self.weight).is_finite() {
            Ok(())
        } else {
            exec_err!("the weights overflow when summed; scale them down")
        }
    }
}

impl Aggregation for Losses {
    fn new(_: &Query) -> Self {
        Self::default()
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        self.scored.visit(args, |label, p, weight| {
            check_probability(p)?;
            self.loss += weight * log_loss(p, [1.0 - label, label]);
            self.weight += weight;
            Ok(())
        })?;
        self.check_sums()
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.loss += other.loss;
        self.weight += other.weight;
        self.scored.merge(other.scored)?;
        self.check_sums()
    }

    fn finish(&mut self, _: &Query) -> Result<ScalarValue> {
        self.scored.refuse_swap()?;
        Ok((self.weight > 0.0).then(|| self.loss / self.weight).into())
    }

    fn unreserved_bytes(&self) -> usize {
        0
    }

    fn is_small(&self) -> bool {
        true
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(join_sections(Vec::new(), &[to_json(self).as_bytes()]))
    }

    fn load(_: &Query, saved: &[u8]) -> Result<Self> {
        Sections(saved).json()
    }
}
