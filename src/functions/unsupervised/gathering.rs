//! The aggregate behind the functions that need all of a group's vectors at once.

use std::marker::PhantomData;
use std::sync::Arc;

use ctrsql_learn::Solution;
use ctrsql_learn::rows::{MAX_ROW_ENTRIES, RowStore, rows_in};
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde_json::Value;

use super::group_options::{GroupOptions, Signature};
use crate::error::sql_error;
use crate::functions::support::aggregate::{Aggregation, Query};
use crate::functions::support::options::Options;
use crate::functions::support::targets::Targets;
use crate::functions::training::check_same_layout;
use crate::values::prepared::RowCounts;
use crate::values::{
    Layout, Sections, TrainingRun, Unsupervised, Vector, Vectors, join_sections, model_type, to_json,
    unsupervised_value,
};

/// Rows of fewer bytes than this are cheap to copy between partitions.
const SMALL_BYTES: usize = 16 << 10;

/// What is computed from the rows. The vectors are the first argument, and a weight may follow the required ones.
pub trait OfRows: Send + Sync + 'static {
    const SIGNATURE: &'static Signature;

    fn returns() -> DataType {
        model_type()
    }

    /// Each row's label; NULL skips the row.
    fn labels(args: &[ArrayRef]) -> Result<Float64Array> {
        Ok(Float64Array::from_value(0.0, args[0].len()))
    }

    fn check(vector: &Vector, layout: &Layout) -> Result<()> {
        vector.check_complete(layout)
    }

    /// There is at least one row, and each has a positive weight.
    fn finish(rows: RowStore, group: &Group) -> Result<ScalarValue>;
}

/// What is known of a group, apart from its rows.
pub struct Group<'a> {
    pub query: &'a Query,
    pub options: Options,
    pub layout: Arc<Layout>,
    pub counts: RowCounts,
}

impl Group<'_> {
    /// The value of a model, with a warning if it did not converge. `settings` are the options in effect.
    pub fn model<M>(
        &self,
        kind: &str,
        Solution { model, history, converged }: Solution<M>,
        parameters: impl FnOnce(M) -> Unsupervised,
        settings: Value,
    ) -> Result<ScalarValue> {
        if converged == Some(false) {
            self.query.warn(&format!(
                "did not converge in {} iterations; raise max_iter or tol",
                settings["max_iter"]
            ));
        }
        let (rows, skipped_rows) = (self.counts.used, self.counts.skipped);
        let run = TrainingRun { kind, layout: &self.layout, rows, skipped_rows, stages: &[] };
        unsupervised_value(&Solution { model: parameters(model), history, converged }, settings, &run)
    }
}

pub struct Gathering<F> {
    options: GroupOptions,
    layout: Option<Arc<Layout>>,
    counts: RowCounts,
    rows: RowStore,
    function: PhantomData<F>,
}

impl<F> Gathering<F> {
    fn add_layout(&mut self, other: &Arc<Layout>) -> Result<()> {
        let layout = self.layout.get_or_insert_with(|| Arc::clone(other));
        check_same_layout(layout, other)?;
        *layout = layout.shared_with(other);
        Ok(())
    }
}

impl<F: OfRows> Aggregation for Gathering<F> {
    fn new(query: &Query) -> Self {
        let (options, layout, counts, function) = Default::default();
        Self { options, layout, counts, rows: RowStore::new(query.runtime.host()), function }
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        let args = self.options.read(F::SIGNATURE, args)?;
        let vectors = Vectors::new(&args[0])?;
        vectors.layouts().iter().try_for_each(|layout| self.add_layout(layout))?;
        let targets = Targets::of_numbers(&F::labels(args)?, args.get(F::SIGNATURE.required))?;
        for (row, vector) in vectors.iter().enumerate() {
            let (Some(vector), Some((label, weight))) = (vector, targets.get(row)) else {
                self.counts.skipped += 1;
                continue;
            };
            F::check(&vector, &vectors.layouts()[vector.layout])?;
            if vector.indices.len() > MAX_ROW_ENTRIES {
                return exec_err!(
                    "a vector has {} entries, past the limit of {MAX_ROW_ENTRIES}",
                    vector.indices.len()
                );
            }
            self.counts.used += 1;
            if weight > 0.0 {
                self.rows.push(vector.as_row(label, weight)).map_err(sql_error)?;
            }
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.options.merge(other.options)?;
        other.layout.iter().try_for_each(|layout| self.add_layout(layout))?;
        self.counts.add(other.counts);
        self.rows.absorb(other.rows).map_err(sql_error)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let Self { options, layout, counts, rows, .. } = std::mem::replace(self, Self::new(query));
        let Some(layout) = layout.filter(|_| rows.totals().rows > 0) else { return F::returns().try_into() };
        let group = Group { query, options: options.get(F::SIGNATURE.doc)?, layout, counts };
        query.runtime.in_parallel(|| F::finish(rows, &group))
    }

    fn unreserved_bytes(&self) -> usize {
        self.rows.unreserved_bytes()
    }

    fn is_small(&self) -> bool {
        self.rows.bytes() < SMALL_BYTES
    }

    fn save(&self) -> Result<Vec<u8>> {
        let header = to_json(&(&self.options, self.layout.as_deref(), self.counts));
        let words = self.rows.to_words().map_err(sql_error)?;
        Ok(join_sections(Vec::new(), &[header.as_bytes(), bytemuck::cast_slice(&words)]))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        let (options, layout, counts): (_, Option<Layout>, _) = sections.json()?;
        let mut loaded = Self { options, layout: layout.map(Arc::new), counts, ..Self::new(query) };
        rows_in(&sections.numbers()?).try_for_each(|row| loaded.rows.push(row)).map_err(sql_error)?;
        Ok(loaded)
    }
}
