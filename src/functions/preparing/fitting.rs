//! The aggregate behind each step that is fitted to its features' statistics.

use std::marker::PhantomData;
use std::sync::Arc;

use ctrsql_learn::prepare::summary::{Summarizer, Summary};
use ctrsql_learn::rows::MAX_ROW_ENTRIES;
use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;

use crate::error::sql_error;
use crate::functions::support::aggregate::{Aggregation, Query};
use crate::functions::support::binding::Bound;
use crate::functions::support::doc::FunctionDoc;
use crate::functions::support::options::Options;
use crate::values::prepared::{RowCounts, Step};
use crate::values::{Layout, Sections, Vectors, join_sections, to_json};

/// A step's options, and how to fit it.
pub trait Fit: Sized + Send + Sync + 'static {
    const DOC: &'static FunctionDoc;
    const STEP: &'static Step;
    const TAKES_MISSING: bool = false;
    const TAKES_ONLY_COUNTS: bool = false;

    fn parse(options: &Options) -> Result<Self>;
    /// Whether moments and ranges are not enough.
    fn needs_rows(&self) -> bool;
    fn vectors(argument: &ArrayRef) -> Result<Vectors> {
        Vectors::new(argument)
    }
    fn fit(
        &self,
        query: &Query,
        summary: &mut Summary,
        layout: &Layout,
        rows: RowCounts,
    ) -> Result<ScalarValue>;
}

/// What the first vector fixes for its group.
struct Started {
    bound: Bound,
    layout: Arc<Layout>,
    summarizer: Summarizer,
}

impl Started {
    fn new<F: Fit>(query: &Query, bound: Bound, layout: Arc<Layout>) -> Result<Self> {
        let needs_rows = F::parse(&bound.options(F::DOC)?)?.needs_rows();
        Ok(Self { bound, layout, summarizer: Summarizer::new(query.runtime.host(), needs_rows) })
    }

    fn check_layout(&self, layout: &Arc<Layout>) -> Result<()> {
        match (!Arc::ptr_eq(&self.layout, layout)).then(|| self.layout.difference(layout)).flatten() {
            Some(difference) => exec_err!("unlike the others in their group, some vectors {difference}"),
            None => Ok(()),
        }
    }
}

pub struct Fitting<F> {
    started: Option<Started>,
    skipped_rows: u64,
    step: PhantomData<F>,
}

impl<F: Fit> Aggregation for Fitting<F> {
    fn new(_: &Query) -> Self {
        Self { started: None, skipped_rows: 0, step: PhantomData }
    }

    fn update(&mut self, query: &Query, args: &[ArrayRef]) -> Result<()> {
        let vectors = F::vectors(&args[0])?;
        if let (None, Some(layout)) = (&self.started, vectors.layouts().first()) {
            let bound = Bound::read(args.last().map(|last| &**last))?;
            self.started = Some(Started::new::<F>(query, bound, Arc::clone(layout))?);
        }
        self.skipped_rows += vectors.iter().filter(Option::is_none).count() as u64;
        let Some(started) = &mut self.started else { return Ok(()) };
        vectors.layouts().iter().try_for_each(|layout| started.check_layout(layout))?;
        for vector in vectors.iter().flatten() {
            if !F::TAKES_MISSING {
                vector.check_complete(&started.layout)?;
            }
            if F::TAKES_ONLY_COUNTS {
                vector.check_counts(&started.layout)?;
            }
            if vector.indices.len() > MAX_ROW_ENTRIES {
                return exec_err!(
                    "a vector has {} entries, past the limit of {MAX_ROW_ENTRIES}",
                    vector.indices.len()
                );
            }
            started.summarizer.push(vector.as_row(0.0, 1.0)).map_err(sql_error)?;
        }
        started.summarizer.reserve().map_err(sql_error)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.skipped_rows += other.skipped_rows;
        match (&mut self.started, other.started) {
            (Some(ours), Some(theirs)) => {
                ours.check_layout(&theirs.layout)?;
                ours.summarizer.merge(theirs.summarizer).map_err(sql_error)?;
            }
            (None, theirs) => self.started = theirs,
            (Some(_), None) => {}
        }
        Ok(())
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let Some(Started { bound, layout, summarizer }) = self.started.take() else {
            return ScalarValue::try_from(F::STEP.data_type());
        };
        let (step, mut summary) = (F::parse(&bound.options(F::DOC)?)?, summarizer.finish());
        let rows = RowCounts { used: summary.rows, skipped: self.skipped_rows };
        // A step's fingerprint covers its payload, and must not depend on how its input was spelt.
        let layout = layout.without_sources();
        query.runtime.in_parallel(|| step.fit(query, &mut summary, &layout, rows))
    }

    fn unreserved_bytes(&self) -> usize {
        self.started.as_ref().map_or(0, |started| started.summarizer.unreserved_bytes())
    }

    fn is_small(&self) -> bool {
        self.started.as_ref().is_none_or(|started| started.summarizer.is_small())
    }

    fn save(&self) -> Result<Vec<u8>> {
        let settled = self.started.as_ref().map(|started| (&started.bound, &*started.layout));
        let (numbers, words) = self
            .started
            .as_ref()
            .map(|started| started.summarizer.save())
            .transpose()
            .map_err(sql_error)?
            .unwrap_or_default();
        let header = to_json(&(self.skipped_rows, settled));
        Ok(join_sections(
            Vec::new(),
            &[header.as_bytes(), bytemuck::cast_slice(&numbers), bytemuck::cast_slice(&words)],
        ))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        let (skipped_rows, settled): (u64, Option<(Bound, Layout)>) = sections.json()?;
        let mut started =
            settled.map(|(bound, layout)| Started::new::<F>(query, bound, Arc::new(layout))).transpose()?;
        if let Some(started) = &mut started {
            started.summarizer.load(&sections.numbers()?, &sections.numbers()?).map_err(sql_error)?;
        }
        Ok(Self { started, skipped_rows, step: PhantomData })
    }
}

/// Reads the option `method`, with its name.
pub fn method<T: Copy>(options: &Options, choices: &[(&'static str, T)]) -> Result<(&'static str, T)> {
    let named: Vec<_> = choices.iter().map(|&choice| (choice.0, choice)).collect();
    options.or_default().choice("method", &named)
}
