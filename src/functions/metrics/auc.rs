use std::sync::Arc;

use ctrsql_learn::Host;
use ctrsql_learn::auc::Auc;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;

use super::scored::{FirstArgument, Scored};
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::values::{Sections, join_sections, to_json};

static DOC: FunctionDoc = FunctionDoc {
    name: "auc",
    section: Section::Metrics,
    syntax: "auc(label, score [, weight])",
    description: "The exact area under the ROC curve: the chance that a click outscores a non-click, with ties counting \
        half. NULL with one class. Rows with a NULL are skipped.",
    options: &[],
    example: "SELECT auc(click, p) AS auc FROM (VALUES (0, 0.5), (1, 0.9), (1, 0.5)) AS t(click, p);",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::Label, Kind::Number("score"), Kind::Number("weight")], 2),
    returns: || DataType::Float64,
    accumulator: accumulator::<Ranking>,
    works_in_windows: true,
};

/// The scores of each class, which every metric of their order starts from.
pub struct Ranking {
    scored: Scored,
    auc: Auc,
}

impl Ranking {
    pub fn on(host: &Arc<dyn Host>) -> Self {
        Self { scored: Scored::default(), auc: Auc::new(Arc::clone(host)) }
    }

    pub fn with_first(self, first: FirstArgument) -> Self {
        Self { scored: Scored::new(first), ..self }
    }

    /// Adds a batch of labels, scores and perhaps weights, if each score passes `check`.
    #[inline]
    pub fn add(&mut self, args: &[ArrayRef], check: impl Fn(f64) -> Result<()>) -> Result<()> {
        self.scored.visit(args, |label, score, weight| {
            check(score)?;
            self.auc.push(label, score, weight);
            Ok(())
        })?;
        self.auc.reserve_or_spill().map_err(sql_error)
    }

    /// Call it once all rows are in.
    pub fn scores(&mut self) -> Result<&mut Auc> {
        self.scored.refuse_swap()?;
        Ok(&mut self.auc)
    }
}

impl Aggregation for Ranking {
    fn new(query: &Query) -> Self {
        Self::on(&query.runtime.host())
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        self.add(args, |_| Ok(()))
    }

    fn end_partition(&mut self) {
        self.auc.sort();
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.scored.merge(other.scored)?;
        self.auc.merge(other.auc).map_err(sql_error)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        match query.runtime.in_parallel(|| self.scores()?.area().map_err(sql_error))? {
            Some(area) if area.is_nan() => exec_err!("the weights overflow when summed; scale them down"),
            area => Ok(area.into()),
        }
    }

    fn unreserved_bytes(&self) -> usize {
        self.auc.unreserved_bytes()
    }

    fn is_small(&self) -> bool {
        self.auc.is_small()
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(join_sections(
            Vec::new(),
            &[to_json(&self.scored).as_bytes(), bytemuck::cast_slice(&self.auc.save().map_err(sql_error)?)],
        ))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        let mut ranking = Self { scored: sections.json()?, ..Self::new(query) };
        ranking.auc.load(&sections.numbers()?).map_err(sql_error)?;
        Ok(ranking)
    }
}
