//! Sums the weights of each distinct value of many columns, in whatever memory there is.
//!
//! Values are summed in a hash table for each column. When memory runs out, the largest table is
//! sorted and written to disk. Merging such runs gives the values in order, as quantiles need them.

use std::sync::Arc;

use foldhash::HashMap;
use rayon::prelude::*;

use super::level::{KeyType, decimal_key, text_key};
use super::levels::{Entry, Levels, Runs};
use super::weights::{WeightPair, add, check_total};
use crate::spill::SpillFile;
use crate::text::{Text, TextMap};
use crate::{Host, Lease, Need, RESERVATION_STEP, Result};

/// This much memory is reserved as essential, since less would spill very many tiny runs.
const WORKING_BYTES: usize = 8 << 20;

/// One column of a [`ValueCounts`].
#[derive(Default)]
pub struct ColumnCounts {
    numbers: HashMap<u64, WeightPair>,
    texts: TextMap<WeightPair>,
    texts_are_decimals: bool,
    runs: Runs,
}

impl ColumnCounts {
    #[inline]
    pub fn add_number(&mut self, key: u64, weights: WeightPair) {
        add(self.numbers.entry(key).or_default(), weights);
    }

    #[inline]
    pub fn add_text(&mut self, text: Text, weights: WeightPair) {
        self.texts.update(text, |total| add(total, weights));
    }

    #[inline]
    pub fn add_decimal(&mut self, text: Text, weights: WeightPair) {
        self.texts_are_decimals = true;
        self.add_text(text, weights);
    }

    #[inline]
    pub fn add_missing(&mut self, weights: WeightPair) {
        add(&mut self.runs.missing, weights);
    }

    fn table_bytes(&self) -> usize {
        self.numbers.capacity() * (size_of::<(u64, WeightPair)>() + 1) * 8 / 7 + self.texts.bytes()
    }

    fn end_run(&mut self, file: Option<&Arc<SpillFile>>) -> Result<()> {
        let (numbers, texts) = (std::mem::take(&mut self.numbers), std::mem::take(&mut self.texts));
        let mut entries: Vec<Entry> = Vec::with_capacity(numbers.len() + texts.len());
        entries.extend(numbers.into_iter().map(|(key, weights)| (key, b"".as_slice(), weights)));
        let key = |text: &[u8]| if self.texts_are_decimals { decimal_key(text) } else { text_key(text) };
        entries.extend(texts.iter().map(|(text, weights)| (key(text), text, weights)));
        self.runs.push(entries, file)
    }
}

/// The counts of one stream of rows.
pub struct ValueCounts {
    columns: Vec<ColumnCounts>,
    file: Option<Arc<SpillFile>>,
    lease: Lease,
}

impl ValueCounts {
    pub fn new(host: &Arc<dyn Host>, columns: usize) -> Self {
        let columns = (0..columns).map(|_| ColumnCounts::default()).collect();
        Self { columns, file: None, lease: Lease::new(Arc::clone(host)) }
    }

    /// Call [`Self::reserve_or_spill`] after adding a batch of values.
    pub fn column(&mut self, position: usize) -> &mut ColumnCounts {
        &mut self.columns[position]
    }

    /// Reserves the memory that the tables now take, or moves the largest to disk.
    pub fn reserve_or_spill(&mut self) -> Result<()> {
        loop {
            let total: usize = self.columns.iter().map(ColumnCounts::table_bytes).sum();
            let Some(largest) = self.columns.iter_mut().max_by_key(|counts| counts.table_bytes()) else {
                return Ok(());
            };
            // A table takes three times its size while it grows, and while it is sorted.
            let wanted = total + 2 * largest.table_bytes();
            let unreserved = wanted.saturating_sub(self.lease.bytes());
            let need = if wanted <= WORKING_BYTES { Need::Essential } else { Need::Spillable };
            if unreserved < RESERVATION_STEP || self.lease.try_grow(unreserved, need) {
                self.lease.shrink(self.lease.bytes().saturating_sub(wanted));
                return Ok(());
            }
            if self.file.is_none() {
                self.file = Some(SpillFile::new()?);
            }
            largest.end_run(self.file.as_ref())?;
        }
    }

    /// Turns the tables into runs. If any has spilled, all do, which frees memory for the results.
    fn end_runs(&mut self) -> Result<()> {
        for counts in &mut self.columns {
            self.lease.check_cancelled()?;
            counts.end_run(self.file.as_ref())?;
        }
        let kept: usize = self.columns.iter().map(|counts| counts.runs.bytes()).sum();
        self.lease.shrink(self.lease.bytes().saturating_sub(kept));
        Ok(())
    }

    /// Joins the streams' counts, and gives each column's position and levels to `describe`, in parallel.
    pub fn finish<T: Send>(
        host: &Arc<dyn Host>,
        streams: Vec<Self>,
        keys: &[KeyType],
        describe: impl Fn(usize, &Levels) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (columns, lease) = Self::join(host, streams, keys.len())?;
        let each = |(position, runs): (usize, Runs)| {
            check_total(runs.present.iter().chain(&runs.missing).sum())?;
            describe(position, &Levels::new(keys[position], runs, &lease)?)
        };
        columns.into_par_iter().enumerate().with_max_len(1).map(each).collect()
    }

    fn join(host: &Arc<dyn Host>, mut streams: Vec<Self>, width: usize) -> Result<(Vec<Runs>, Lease)> {
        streams.par_iter_mut().try_for_each(Self::end_runs)?;
        let mut columns: Vec<Runs> = (0..width).map(|_| Runs::default()).collect();
        let mut lease = Lease::new(Arc::clone(host));
        for value_counts in streams {
            columns.iter_mut().zip(value_counts.columns).for_each(|(runs, counts)| runs.absorb(counts.runs));
            lease.absorb(value_counts.lease);
        }
        Ok((columns, lease))
    }
}
