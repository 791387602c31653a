//! The arguments `(table, label, p [, {weight}])` of the functions that read a table's scores in descending order.

use ctrsql_learn::auc::Auc;
use ctrsql_learn::stats::curve::KEY_POINTS;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;
use rayon::prelude::*;

use super::auc::Ranking;
use crate::error::sql_error;
use crate::functions::support::aggregate::Aggregation;
use crate::functions::support::doc::{OptionDoc, option};
use crate::functions::support::table::{Passes, TableCall};

pub const MAX_POINTS: OptionDoc = option(
    "max_points",
    "1000",
    "with more distinct scores than this allows, the points are chosen at even steps; each is still exact",
);

#[derive(Clone)]
pub struct RankedTable {
    plan: LogicalPlan,
    /// The most rows that the result may have.
    size: usize,
}

impl RankedTable {
    pub fn new(call: &TableCall, size: usize) -> Result<Self> {
        let source = call.source(0)?;
        let label = source.label(&call.args[1])?;
        let score = source.typed(source.column(&call.args[2])?, "score", "a number", DataType::is_numeric)?;
        let positions: Vec<_> = [label, score].into_iter().chain(source.weight(&call.options)?).collect();
        Ok(Self { plan: source.select(&positions)?, size })
    }

    pub fn for_curve(call: &TableCall) -> Result<Self> {
        let most = call.options.or_default().integer(MAX_POINTS.name, KEY_POINTS as i64..=i64::MAX)?;
        Self::new(call, most as usize)
    }

    /// Reads the scores in one pass, and gives them to `rows` with the size.
    pub async fn walk<Row: Send + 'static>(
        self,
        passes: Passes,
        rows: fn(&mut Auc, usize) -> ctrsql_learn::Result<Vec<Row>>,
    ) -> Result<Vec<Row>> {
        let (host, size) = (passes.runtime.host(), self.size);
        let mut parts = passes
            .fold(
                &self.plan,
                || Ranking::on(&host),
                |ranking, batch| ranking.add(batch.columns(), |_| Ok(())),
            )
            .await?;
        let work = move || {
            parts.par_iter_mut().for_each(Ranking::end_partition);
            let mut whole = Ranking::on(&host);
            parts.into_iter().try_for_each(|part| whole.merge(part))?;
            rows(whole.scores()?, size).map_err(sql_error)
        };
        passes.compute(work).await
    }
}
