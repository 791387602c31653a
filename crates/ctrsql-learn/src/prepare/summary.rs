//! Each feature's moments and range, gathered row by row, and the rows themselves where a method needs them.

use std::sync::Arc;

use foldhash::HashMap;

use crate::rows::{Row, RowStore, rows_in};
use crate::stats::welford::Welford;
use crate::{Error, Host, Lease, Result};

/// A state with no more features is cheap enough to send between processes as it is.
const SMALL_STATE_FEATURES: usize = 64;

/// The moments and range of the values that are not missing.
#[derive(Clone, Copy)]
pub struct Moments {
    pub welford: Welford,
    pub min: f64,
    pub max: f64,
}

impl Moments {
    const NONE: Self = Self {
        welford: Welford { weight: 0.0, mean: 0.0, squares: 0.0 },
        min: f64::INFINITY,
        max: f64::NEG_INFINITY,
    };

    fn repeated(value: f64, count: f64) -> Self {
        Self { welford: Welford { weight: count, mean: value, squares: 0.0 }, min: value, max: value }
    }

    #[inline]
    fn merge(&mut self, other: Self) {
        if other.welford.weight > 0.0 {
            self.welford.merge(other.welford);
            (self.min, self.max) = (self.min.min(other.min), self.max.max(other.max));
        }
    }
}

#[derive(Clone, Copy)]
struct Entries {
    nonzero: Moments,
    missing: f64,
}

impl Entries {
    const NONE: Self = Self { nonzero: Moments::NONE, missing: 0.0 };
}

/// A feature over all rows, the zeros that vectors leave out included.
#[derive(Clone, Copy)]
pub struct Feature {
    pub index: u32,
    pub moments: Moments,
    pub nonzero: usize,
    pub has_missing: bool,
}

/// Gathers a [`Summary`].
pub struct Summarizer {
    rows: u64,
    entries: HashMap<u32, Entries>,
    store: Option<RowStore>,
    lease: Lease,
}

/// What a [`Summarizer`] has gathered.
pub struct Summary {
    pub rows: u64,
    /// Those that were ever other than zero, by ascending index.
    pub features: Vec<Feature>,
    /// Empty unless the summarizer was told to keep rows.
    pub store: RowStore,
}

pub fn too_large(index: u32) -> Error {
    Error::Refused(format!(
        "the values of the feature at index {index} are too large to square; scale them down"
    ))
}

impl Summarizer {
    pub fn new(host: Arc<dyn Host>, keeps_rows: bool) -> Self {
        let store = keeps_rows.then(|| RowStore::new(Arc::clone(&host)));
        Self { rows: 0, entries: HashMap::default(), store, lease: Lease::new(host) }
    }

    /// NaN stands for a missing value. Call [`Self::reserve`] after a batch of rows.
    pub fn push(&mut self, row: Row) -> Result<()> {
        self.rows += 1;
        row.for_each(|index, value| {
            let entries = self.entries.entry(index as u32).or_insert(Entries::NONE);
            if value.is_nan() {
                entries.missing += 1.0;
            } else if value != 0.0 {
                entries.nonzero.merge(Moments::repeated(value, 1.0));
            }
        });
        self.store.as_mut().map_or(Ok(()), |store| store.push(row))
    }

    pub fn reserve(&mut self) -> Result<()> {
        let bytes = self.entries.capacity() * (size_of::<(u32, Entries)>() + size_of::<Feature>());
        self.lease.require("the features' statistics", bytes)
    }

    fn add(&mut self, index: u32, other: Entries) {
        let entries = self.entries.entry(index).or_insert(Entries::NONE);
        entries.nonzero.merge(other.nonzero);
        entries.missing += other.missing;
    }

    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.rows += other.rows;
        other.entries.into_iter().for_each(|(index, entries)| self.add(index, entries));
        if let (Some(ours), Some(theirs)) = (&mut self.store, other.store) {
            ours.absorb(theirs)?;
        }
        drop(other.lease);
        self.reserve()
    }

    pub fn unreserved_bytes(&self) -> usize {
        self.store.as_ref().map_or(0, RowStore::unreserved_bytes)
    }

    pub fn is_small(&self) -> bool {
        self.entries.len() <= SMALL_STATE_FEATURES && self.store.is_none()
    }

    /// The statistics and the rows, for [`Self::load`] in another process.
    pub fn save(&self) -> Result<(Vec<f64>, Vec<u32>)> {
        let mut numbers = vec![self.rows as f64];
        for (
            &index,
            &Entries { nonzero: Moments { welford: Welford { weight, mean, squares }, min, max }, missing },
        ) in &self.entries
        {
            numbers.extend([index.into(), weight, mean, squares, min, max, missing]);
        }
        Ok((numbers, self.store.as_ref().map_or(Ok(Vec::new()), RowStore::to_words)?))
    }

    pub fn load(&mut self, numbers: &[f64], words: &[u32]) -> Result<()> {
        let Some((&rows, numbers)) = numbers.split_first() else { return Ok(()) };
        self.rows += rows as u64;
        for &[index, weight, mean, squares, min, max, missing] in numbers.as_chunks().0 {
            self.add(
                index as u32,
                Entries {
                    nonzero: Moments { welford: Welford { weight, mean, squares }, min, max },
                    missing,
                },
            );
        }
        if let Some(store) = &mut self.store {
            rows_in(words).try_for_each(|row| store.push(row))?;
        }
        self.reserve()
    }

    pub fn finish(self) -> Summary {
        let feature = |(index, Entries { nonzero, missing }): (u32, Entries)| {
            let mut moments = nonzero;
            moments.merge(Moments::repeated(0.0, self.rows as f64 - nonzero.welford.weight - missing));
            Feature { index, moments, nonzero: nonzero.welford.weight as usize, has_missing: missing > 0.0 }
        };
        let mut features: Vec<_> = self.entries.into_iter().map(feature).collect();
        features.sort_unstable_by_key(|feature| feature.index);
        let mut store = self.store.unwrap_or_else(|| RowStore::new(Arc::clone(self.lease.host())));
        store.seal();
        Summary { rows: self.rows, features, store }
    }
}
