//! A table's numeric and boolean columns, and the moments of every pair of them.

use std::sync::Arc;

use ctrsql_learn::Lease;
use ctrsql_learn::stats::correlation::Pairs;
use ctrsql_learn::stats::spearman::{BufferedColumns, ranked_pairs};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::LogicalPlan;

use super::columns::{refuse_infinity, select_columns};
use crate::error::sql_error;
use crate::functions::support::arguments::doubles;
use crate::functions::support::table::{Passes, TableCall};

/// The work grows with the square of this.
const MAX_COLUMNS: usize = 1000;

#[derive(Clone)]
pub struct NumericTable {
    plan: LogicalPlan,
    pub names: Vec<Arc<str>>,
    /// Whether a row with any value missing is skipped.
    pub needs_complete_rows: bool,
}

impl NumericTable {
    pub fn new(call: &TableCall) -> Result<Self> {
        let source = call.source(0)?;
        let fits = |data_type: &DataType| data_type.is_numeric() || *data_type == DataType::Boolean;
        let positions = select_columns(call, &source, &[], fits, "a number or a boolean")?;
        if positions.len() > MAX_COLUMNS {
            return plan_err!(
                "takes up to {MAX_COLUMNS} columns, not {}; choose some with `include`",
                positions.len()
            );
        }
        let names =
            positions.iter().map(|&position| Arc::from(source.fields()[position].name().as_str())).collect();
        Ok(Self { plan: source.select(&positions)?, names, needs_complete_rows: false })
    }

    /// A batch's columns, with NaN for what is missing.
    fn read(&self, batch: &RecordBatch) -> Result<Vec<Vec<f64>>> {
        let mut columns = Vec::new();
        for (name, array) in self.names.iter().zip(batch.columns()) {
            let column: Vec<f64> = doubles(array)?.iter().map(|value| value.unwrap_or(f64::NAN)).collect();
            if let Some(&infinite) = column.iter().find(|value| value.is_infinite()) {
                return refuse_infinity(name, infinite);
            }
            columns.push(column);
        }
        if self.needs_complete_rows {
            let is_complete = |row: &usize| columns.iter().all(|column| !column[*row].is_nan());
            let rows: Vec<usize> = (0..batch.num_rows()).filter(is_complete).collect();
            for column in &mut columns {
                *column = rows.iter().map(|&row| column[row]).collect();
            }
        }
        Ok(columns)
    }

    /// The moments of the values, and the lease that covers them.
    pub async fn pairs(&self, passes: &Passes) -> Result<(Pairs, Arc<Lease>)> {
        let (table, width) = (self.clone(), self.names.len());
        let copies = passes.state.config().target_partitions() + 1;
        let lease = Arc::new(Pairs::reserve(&passes.runtime.host(), width, copies).map_err(sql_error)?);
        let shared = Arc::clone(&lease);
        let parts = passes
            .fold(
                &self.plan,
                || Pairs::new(width),
                move |pairs, batch| pairs.add(&table.read(batch)?, &shared).map_err(sql_error),
            )
            .await?;
        let mut pairs = Pairs::new(width);
        parts.iter().for_each(|part| pairs.merge(part));
        match (0..width).find(|&column| pairs.get(column, column).overflows()) {
            Some(column) => exec_err!("the squares of column {} overflow; scale it down", self.names[column]),
            None => Ok((pairs, lease)),
        }
    }

    /// The same for the ranks.
    pub async fn ranked_pairs(&self, passes: &Passes) -> Result<(Pairs, Arc<Lease>)> {
        let (table, width, host) = (self.clone(), self.names.len(), passes.runtime.host());
        let lease = Arc::new(Pairs::reserve(&host, width, 1).map_err(sql_error)?);
        let parts = passes
            .fold(
                &self.plan,
                || BufferedColumns::new(&host),
                move |buffered, batch| buffered.push(table.read(batch)?).map_err(sql_error),
            )
            .await?;
        Ok((passes.compute(move || ranked_pairs(&host, parts, width).map_err(sql_error)).await?, lease))
    }
}
