use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::scored::Scored;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::values::{Sections, join_sections, to_json};

const CLIP: f64 = 1e-15;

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
            if !(0.0..=1.0).contains(&p) {
                return exec_err!(
                    "found the probability {p}, outside [0, 1]; pass probabilities, as logreg_predict gives"
                );
            }
            let p = p.clamp(CLIP, 1.0 - CLIP);
            let log_likelihood = match label == 0.0 || label == 1.0 {
                true => if label == 1.0 { p } else { 1.0 - p }.ln(),
                false => label * p.ln() + (1.0 - label) * (1.0 - p).ln(),
            };
            self.loss -= weight * log_likelihood;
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
