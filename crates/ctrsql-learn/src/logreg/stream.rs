//! Feeds rows to the online solver as they arrive, and keeps none.

use std::sync::Arc;

use super::online::Online;
use super::report::online_model;
use super::settings::{Settings, Solver};
use super::trainer::Logreg;
use crate::learner::Trained;
use crate::linear::Weights;
use crate::rows::{Row, RowStore};
use crate::{Lease, Result};

/// Up to this many entries, rows wait to be shuffled, so their order does not matter.
const MIN_WAITING_ENTRIES: u64 = 1 << 20;

/// Rows wait in a store until they take more memory than the model would. So small groups stay small.
pub struct Stream {
    settings: Settings,
    size: u32,
    start: Option<Arc<Weights>>,
    model: Option<(Online, Lease)>,
    /// The rows that were waiting when the model was made, until they are taken.
    first_rows: Option<RowStore>,
}

impl Stream {
    /// `None` unless the solver is the online one.
    pub fn new(logreg: &Logreg, size: u32) -> Option<Self> {
        let (settings, start) = (logreg.settings, logreg.start_weights().cloned());
        (settings.solver == Solver::Online).then_some(Self {
            settings,
            size,
            start,
            model: None,
            first_rows: None,
        })
    }

    pub fn take_first_rows(&mut self) -> Option<RowStore> {
        self.first_rows.take()
    }

    pub fn has_begun(&self) -> bool {
        self.model.is_some()
    }

    #[inline]
    pub fn prefetch(&self, indices: &[u32]) {
        if let Some((online, _)) = &self.model {
            online.prefetch(indices);
        }
    }

    #[inline]
    pub fn push(&mut self, row: Row, waiting: &mut RowStore) -> Result<()> {
        if let Some((online, _)) = &mut self.model {
            online.learn(&row);
            return Ok(());
        }
        waiting.push(row)?;
        self.take_if_outgrown(waiting)
    }

    #[inline]
    fn take_if_outgrown(&mut self, waiting: &mut RowStore) -> Result<()> {
        let has_outgrown = waiting.totals().entries > (2 * u64::from(self.size)).max(MIN_WAITING_ENTRIES);
        if self.has_begun() || has_outgrown { self.take(waiting) } else { Ok(()) }
    }

    /// Moves the waiting rows into the model, which is made first if need be.
    fn take(&mut self, waiting: &mut RowStore) -> Result<()> {
        let is_first = !self.has_begun();
        let (mut online, lease) = match self.model.take() {
            Some(model) => model,
            None => self.new_model(waiting)?,
        };
        let empty = waiting.sibling();
        let mut rows = std::mem::replace(waiting, empty);
        rows.seal();
        rows.try_for_each(|_, row| {
            online.learn(&row);
            Ok(())
        })?;
        if is_first {
            self.first_rows = Some(rows);
        }
        self.model = Some((online, lease));
        Ok(())
    }

    fn new_model(&self, waiting: &RowStore) -> Result<(Online, Lease)> {
        let size = self.size as usize;
        let lease = Lease::essential(waiting.host(), "the online model", Online::BYTES_PER_FEATURE * size)?;
        let start = self.start.iter().flat_map(|start| start.posteriors(|index| index as usize, size));
        Ok((Online::new(size, &self.settings, start), lease))
    }

    /// `waiting` holds the waiting rows of both.
    pub fn merge(&mut self, other: Self, waiting: &mut RowStore) -> Result<()> {
        match (self.model.take(), other.model) {
            (Some(mut ours), Some(theirs)) => {
                ours.0.merge(&theirs.0, &self.new_model(waiting)?.0);
                self.model = Some(ours);
            }
            (ours, theirs) => self.model = ours.or(theirs),
        }
        self.take_if_outgrown(waiting)
    }

    pub fn save(&self) -> Vec<f64> {
        self.model.as_ref().map_or(Vec::new(), |(online, _)| online.save())
    }

    pub fn load(&mut self, saved: &[f64], waiting: &RowStore) -> Result<()> {
        if !saved.is_empty() {
            let (mut online, lease) = self.new_model(waiting)?;
            online.load(saved);
            self.model = Some((online, lease));
        }
        Ok(())
    }

    /// `None` while the rows are still waiting.
    pub fn finish(self) -> Option<Trained> {
        Some(online_model(&self.model?.0, self.settings, |feature| feature as u32))
    }
}
