//! One pass that counts every distinct value of some columns.

use std::sync::Arc;

use ctrsql_learn::Host;
use ctrsql_learn::stats::WeightPair;
use ctrsql_learn::stats::binning::{Bin, Binning};
use ctrsql_learn::stats::level::{KeyType, float_key, signed_key};
use ctrsql_learn::stats::levels::Levels;
use ctrsql_learn::stats::value_counts::{ColumnCounts, ValueCounts};
use ctrsql_learn::text::{Text, is_short};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, UInt64Type};
use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;
use parking_lot::Mutex;

use super::columns::{keys_of, refuse_infinity};
use crate::error::sql_error;
use crate::functions::features::column::FeatureColumn;
use crate::functions::support::source::Source;
use crate::functions::support::table::Passes;
use crate::functions::support::targets::{LabelsSeen, Targets};
use crate::values::Role;

#[derive(Clone)]
pub struct CountedColumn {
    pub name: String,
    pub data_type: DataType,
    /// With `None`, all values count as one.
    pub keys: Option<KeyType>,
}

/// What each row adds to its values' counts.
#[derive(Clone, Copy)]
pub enum RowWeights {
    Fixed(WeightPair),
    /// By the label and perhaps the weight, which follow the counted columns.
    Labelled,
}

#[derive(Clone)]
pub struct Counting {
    plan: LogicalPlan,
    pub columns: Vec<CountedColumn>,
    pub row_weights: RowWeights,
    pub allows_infinity: bool,
}

impl Counting {
    /// Rows add to the first weight of each pair. With `targets`, a label and perhaps a weight, clicks add
    /// to the second.
    pub fn new(source: &Source, positions: &[usize], targets: &[usize]) -> Result<Self> {
        let counted = |&position: &usize| {
            let field = &source.fields()[position];
            let data_type = field.data_type().clone();
            CountedColumn { name: field.name().clone(), keys: keys_of(&data_type), data_type }
        };
        Ok(Self {
            plan: source.select(&[positions, targets].concat())?,
            columns: positions.iter().map(counted).collect(),
            row_weights: if targets.is_empty() {
                RowWeights::Fixed([1.0, 0.0])
            } else {
                RowWeights::Labelled
            },
            allows_infinity: false,
        })
    }

    /// Counts the table, and gives each column with its levels to `describe`.
    pub async fn run<T: Send + 'static>(
        self,
        passes: Passes,
        describe: impl Fn(&CountedColumn, &Levels) -> ctrsql_learn::Result<T> + Send + Sync + 'static,
    ) -> Result<Vec<T>> {
        self.run_after(None, passes, describe).await
    }

    /// The bins of the only column.
    pub async fn bins(self, passes: Passes, binning: Binning) -> Result<Vec<Bin>> {
        let mut columns = self.run(passes, move |_, levels| binning.apply(levels, [1.0; 2])).await?;
        Ok(columns.pop().map_or(Vec::new(), |column| column.bins))
    }

    /// Like [`Self::run`], on top of the counts of another table whose columns have the same keys.
    pub async fn run_after<T: Send + 'static>(
        self,
        earlier: Option<Self>,
        passes: Passes,
        describe: impl Fn(&CountedColumn, &Levels) -> ctrsql_learn::Result<T> + Send + Sync + 'static,
    ) -> Result<Vec<T>> {
        let (host, columns) = (passes.runtime.host(), self.columns.clone());
        let mut streams = Vec::new();
        if let Some(earlier) = earlier {
            streams = earlier.count(&passes, &host, streams).await?;
        }
        let streams = self.count(&passes, &host, streams).await?;
        let keys: Vec<_> = columns.iter().map(|column| column.keys.unwrap_or(KeyType::Unsigned)).collect();
        let work = move || {
            ValueCounts::finish(&host, streams, &keys, |position, levels| {
                describe(&columns[position], levels)
            })
            .map_err(sql_error)
        };
        passes.compute(work).await
    }

    async fn count(
        self,
        passes: &Passes,
        host: &Arc<dyn Host>,
        earlier_streams: Vec<ValueCounts>,
    ) -> Result<Vec<ValueCounts>> {
        let (plan, width, earlier_streams) =
            (self.plan.clone(), self.columns.len(), Mutex::new(earlier_streams));
        let start = || {
            (
                earlier_streams.lock().pop().unwrap_or_else(|| ValueCounts::new(host, width)),
                LabelsSeen::default(),
            )
        };
        let parts = passes
            .fold(&plan, start, move |(value_counts, seen), batch| self.add(value_counts, seen, batch))
            .await?;
        let (mut streams, mut all_seen) = (earlier_streams.into_inner(), LabelsSeen::default());
        for (value_counts, seen) in parts {
            all_seen.merge(seen)?;
            streams.push(value_counts);
        }
        Ok(streams)
    }

    fn add(&self, value_counts: &mut ValueCounts, seen: &mut LabelsSeen, batch: &RecordBatch) -> Result<()> {
        let (arrays, targets) = batch.columns().split_at(self.columns.len());
        let weights = match self.row_weights {
            RowWeights::Fixed(weights) => vec![weights; batch.num_rows()],
            RowWeights::Labelled => {
                let targets =
                    Targets::new(&targets[0], targets.get(1), seen, "name the label's column last")?;
                let split = |(label, weight): (f64, f64)| [weight * (1.0 - label), weight * label];
                (0..batch.num_rows()).map(|row| targets.get(row).map_or([0.0; 2], split)).collect()
            }
        };
        for (position, (column, array)) in self.columns.iter().zip(arrays).enumerate() {
            self.add_column(value_counts.column(position), column, array, &weights)?;
            value_counts.reserve_or_spill().map_err(sql_error)?;
        }
        Ok(())
    }

    fn add_column(
        &self,
        counts: &mut ColumnCounts,
        column: &CountedColumn,
        array: &ArrayRef,
        weights: &[WeightPair],
    ) -> Result<()> {
        let present =
            array.logical_nulls().map_or_else(|| BooleanBuffer::new_set(array.len()), NullBuffer::into_inner);
        (!&present).set_indices().for_each(|row| counts.add_missing(weights[row]));
        // A row of weight 0 must not create a level.
        let rows = present
            .set_indices()
            .map(|row| (row, weights[row]))
            .filter(|(_, weights)| weights[0] + weights[1] > 0.0);
        let read = |data_type: DataType| {
            cast_with_options(array, &data_type, &CastOptions { safe: false, ..CastOptions::default() })
        };
        match column.keys {
            None => rows.for_each(|(_, weights)| counts.add_number(0, weights)),
            Some(KeyType::Signed) => {
                let values = read(DataType::Int64)?.as_primitive::<Int64Type>().values().clone();
                rows.for_each(|(row, weights)| counts.add_number(signed_key(values[row]), weights));
            }
            Some(KeyType::Unsigned) => {
                let values = read(DataType::UInt64)?.as_primitive::<UInt64Type>().values().clone();
                rows.for_each(|(row, weights)| counts.add_number(values[row], weights));
            }
            Some(KeyType::Double | KeyType::Single) => {
                let values = read(DataType::Float64)?.as_primitive::<Float64Type>().values().clone();
                for (row, weights) in rows {
                    match values[row] {
                        value if value.is_nan() => counts.add_missing(weights),
                        value if value.is_infinite() && !self.allows_infinity => {
                            return refuse_infinity(&column.name, value);
                        }
                        value => counts.add_number(float_key(value), weights),
                    }
                }
            }
            Some(KeyType::Decimal) => {
                if let Some(texts) = FeatureColumn::new(&column.name, array, Role::Category)?.texts {
                    rows.for_each(|(row, weights)| counts.add_decimal(texts.get(row), weights));
                }
            }
            Some(KeyType::Text) => {
                let texts = read(DataType::Utf8View)?;
                let texts = texts.as_string_view();
                rows.for_each(|(row, weights)| {
                    let cell = &texts.views()[row];
                    let text = if is_short(*cell) {
                        Text::Short(cell)
                    } else {
                        Text::Long(texts.value(row).as_bytes())
                    };
                    counts.add_text(text, weights);
                });
            }
        }
        Ok(())
    }
}
