//! The aggregate behind each metric that reads whole rows in order.

use ctrsql_learn::stats::records::Records;
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_128;

use crate::error::sql_error;
use crate::functions::support::aggregate::{Aggregation, Query};
use crate::values::{Sections, join_sections, to_json};

/// A metric of records of `N` words. Its value holds what it must know besides them.
pub trait Metric<const N: usize>: Default + Serialize + DeserializeOwned + Send + Sync + 'static {
    fn add(&mut self, records: &mut Records<N>, args: &[ArrayRef]) -> Result<()>;
    fn merge(&mut self, other: Self) -> Result<()>;
    fn finish(&self, records: &mut Records<N>) -> Result<ScalarValue>;
}

pub struct SortedRows<M, const N: usize> {
    metric: M,
    records: Records<N>,
}

impl<M: Metric<N>, const N: usize> Aggregation for SortedRows<M, N> {
    fn new(query: &Query) -> Self {
        Self { metric: M::default(), records: Records::new(query.runtime.host()) }
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        self.metric.add(&mut self.records, args)?;
        self.records.reserve_or_spill().map_err(sql_error)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.metric.merge(other.metric)?;
        self.records.merge(other.records).map_err(sql_error)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        query.runtime.in_parallel(|| self.metric.finish(&mut self.records))
    }

    fn unreserved_bytes(&self) -> usize {
        self.records.unreserved_bytes()
    }

    fn is_small(&self) -> bool {
        self.records.is_small()
    }

    fn save(&self) -> Result<Vec<u8>> {
        let words = self.records.save().map_err(sql_error)?;
        Ok(join_sections(Vec::new(), &[to_json(&self.metric).as_bytes(), bytemuck::cast_slice(&words)]))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        let mut rows = Self { metric: sections.json()?, ..Self::new(query) };
        rows.records.load(&sections.numbers()?).map_err(sql_error)?;
        Ok(rows)
    }
}

/// A 128-bit hash of each row's group, which may be of any type, or `None` for NULL.
pub fn group_keys(groups: &ArrayRef) -> Result<Vec<Option<u128>>> {
    let mut groups = ArrayRef::clone(groups);
    if groups.data_type().is_floating() {
        // Adding zero turns -0.0 into 0.0, so that the two are one group.
        let doubles = cast(&groups, &DataType::Float64)?;
        let doubles = doubles.as_primitive::<Float64Type>();
        groups = std::sync::Arc::new(doubles.unary::<_, Float64Type>(|group| group + 0.0));
    }
    let (converter, nulls) =
        (RowConverter::new(vec![SortField::new(groups.data_type().clone())])?, groups.logical_nulls());
    let rows = converter.convert_columns(&[groups])?;
    let key =
        |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| xxh3_128(rows.row(row).data()));
    Ok((0..rows.num_rows()).map(key).collect())
}
