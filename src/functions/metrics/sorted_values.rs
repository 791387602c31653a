//! The aggregate behind a function that has options, and reads all of its values in order.

use std::marker::PhantomData;

use ctrsql_learn::auc::Auc;
use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;

use super::auc::Ranking;
use super::scored::FirstArgument;
use crate::functions::support::aggregate::{Aggregation, Query};
use crate::functions::support::binding::Bound;
use crate::functions::support::doc::FunctionDoc;
use crate::functions::support::options::Options;
use crate::values::prepared::RowCounts;
use crate::values::{Sections, join_sections, to_json};

pub trait OfSorted: Send + Sync + 'static {
    const DOC: &'static FunctionDoc;

    /// From the arguments before the options: the labels, the values, and perhaps the weights.
    fn columns(args: &[ArrayRef]) -> Result<Vec<ArrayRef>>;
    fn finish(options: &Options, values: &mut Auc, rows: RowCounts) -> Result<ScalarValue>;
}

pub struct SortedValues<F> {
    ranking: Ranking,
    bound: Option<Bound>,
    rows: RowCounts,
    function: PhantomData<F>,
}

impl<F: OfSorted> Aggregation for SortedValues<F> {
    fn new(query: &Query) -> Self {
        let ranking = Ranking::new(query).with_first(FirstArgument::Score);
        Self { ranking, bound: None, rows: RowCounts::default(), function: PhantomData }
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        let [given @ .., bound] = args else { return exec_err!("an argument is missing") };
        if self.bound.is_none() {
            self.bound = Some(Bound::read(Some(bound))?);
        }
        let used = std::cell::Cell::new(0);
        self.ranking.add(&F::columns(given)?, |_| {
            used.set(used.get() + 1);
            Ok(())
        })?;
        self.rows.used += used.get();
        self.rows.skipped += given[0].len() as u64 - used.get();
        Ok(())
    }

    fn end_partition(&mut self) {
        self.ranking.end_partition();
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.bound = self.bound.take().or(other.bound);
        self.rows.used += other.rows.used;
        self.rows.skipped += other.rows.skipped;
        self.ranking.merge(other.ranking)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let options = self.bound.clone().unwrap_or_default().options(F::DOC)?;
        query.runtime.in_parallel(|| F::finish(&options, self.ranking.scores()?, self.rows))
    }

    fn unreserved_bytes(&self) -> usize {
        self.ranking.unreserved_bytes()
    }

    fn is_small(&self) -> bool {
        self.ranking.is_small()
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(join_sections(Vec::new(), &[to_json(&(&self.bound, self.rows)).as_bytes(), &self.ranking.save()?]))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        let (bound, rows) = sections.json()?;
        Ok(Self { ranking: Ranking::load(query, sections.bytes()?)?, bound, rows, function: PhantomData })
    }
}
