//! Gathers one group's rows, from any number of streams, and hands them to its learner.

use std::sync::Arc;

use super::interface::{Learner, Trained};
use crate::dataset::Dataset;
use crate::fields::Fields;
use crate::logreg::{Logreg, Stream};
use crate::rows::{Row, RowStore, rows_in};
use crate::{Host, Result};

/// Rows of fewer 4-byte words than this are cheap to copy between partitions.
const SMALL_WORDS: u64 = 4096;

pub struct Trainer {
    learner: Box<dyn Learner>,
    size: u32,
    fields: Option<Fields>,
    rows: RowStore,
    stream: Option<Stream>,
}

impl Trainer {
    pub fn new(learner: Box<dyn Learner>, size: u32, host: Arc<dyn Host>) -> Self {
        let stream = learner.downcast::<Logreg>().and_then(|logreg| Stream::new(logreg, size));
        Self { stream, learner, size, fields: None, rows: RowStore::new(host) }
    }

    /// Tells the learner the vectors' fields, which must cover every index.
    pub fn with_fields(self, fields: Option<Fields>) -> Self {
        Self { fields, ..self }
    }

    pub fn learner(&self) -> &dyn Learner {
        &*self.learner
    }

    /// Prefetches the weights of a row that is about to be pushed.
    #[inline]
    pub fn prefetch(&self, indices: &[u32]) {
        if let Some(stream) = &self.stream {
            stream.prefetch(indices);
        }
    }

    /// Adds a row of positive weight, with indices below the size.
    #[inline]
    pub fn push(&mut self, row: Row) -> Result<()> {
        match &mut self.stream {
            Some(stream) => stream.push(row, &mut self.rows),
            None => self.rows.push(row),
        }
    }

    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.rows.absorb(other.rows)?;
        match (&mut self.stream, other.stream) {
            (Some(ours), Some(theirs)) => ours.merge(theirs, &mut self.rows),
            _ => Ok(()),
        }
    }

    /// The rows that are held now: all of them, unless the online solver has begun to learn.
    pub fn held_rows(&mut self) -> &RowStore {
        self.rows.seal();
        &self.rows
    }

    /// The rows that the online solver began with. They are given once, for a look before they are dropped.
    pub fn take_first_rows(&mut self) -> Option<RowStore> {
        self.stream.as_mut()?.take_first_rows()
    }

    /// `None` for the online solver, which does not keep its rows.
    pub fn rows(&mut self) -> Option<&mut RowStore> {
        self.stream.is_none().then_some(&mut self.rows)
    }

    pub fn unreserved_bytes(&self) -> usize {
        self.rows.unreserved_bytes()
    }

    /// Whether [`Self::save`] would give only a few kilobytes.
    pub fn is_small(&self) -> bool {
        let totals = self.rows.totals();
        !self.stream.as_ref().is_some_and(Stream::has_begun)
            && self.learner.start().is_none()
            && totals.entries + (totals.rows as u64) < SMALL_WORDS
    }

    /// The stored rows and the stream's state, for [`Self::load`] in another process.
    pub fn save(&self) -> Result<(Vec<u32>, Vec<f64>)> {
        Ok((self.rows.to_words()?, self.stream.as_ref().map_or(Vec::new(), Stream::save)))
    }

    pub fn load(&mut self, words: &[u32], stream_state: &[f64]) -> Result<()> {
        if let Some(stream) = &mut self.stream {
            stream.load(stream_state, &self.rows)?;
        }
        rows_in(words).try_for_each(|row| self.push(row))
    }

    pub fn fit(self) -> Result<Trained> {
        if let Some(trained) = self.stream.and_then(Stream::finish) {
            return trained.checked();
        }
        let known = self.learner.start().map_or(Vec::new(), |start| start.parameters.known_features());
        let mut data = Dataset::new(self.rows, self.size, &known)?.with_fields(self.fields.as_ref());
        self.learner.fit(&mut data)?.checked()
    }
}
