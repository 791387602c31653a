//! A bottom-k sketch: the entries with the `k` smallest hashes.
//!
//! They are a uniform sample of the distinct keys, and do not depend on the order of insertions and
//! merges. If the largest kept hash is the share `u` of all hashes, there are about `(k - 1) / u`
//! distinct keys (Beyer and others, "On synopses for distinct-value estimation under multiset
//! operations", 2007).

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct BottomK<T> {
    k: usize,
    /// No larger hash can be among the `k` smallest.
    threshold: u64,
    entries: HashMap<u64, T>,
}

impl<T> BottomK<T> {
    pub fn new(k: usize) -> Self {
        Self { k, threshold: u64::MAX, entries: HashMap::default() }
    }

    #[inline]
    pub fn admits(&self, hash: u64) -> bool {
        hash <= self.threshold
    }

    /// Adds `value`, or gives it to `combine` with the value that the hash already has.
    #[inline]
    pub fn insert(&mut self, hash: u64, value: T, combine: impl FnOnce(&mut T, T)) {
        if !self.admits(hash) {
            return;
        }
        match self.entries.get_mut(&hash) {
            Some(known) => combine(known, value),
            None => {
                self.entries.insert(hash, value);
                // Trimming is linear in k, so it waits until its cost is shared by k / 2 insertions.
                if self.entries.len() > self.k + self.k / 2 {
                    self.trim();
                }
            }
        }
    }

    pub fn get_mut(&mut self, hash: u64) -> Option<&mut T> {
        self.entries.get_mut(&hash)
    }

    pub fn merge(&mut self, other: Self, combine: impl Fn(&mut T, T)) {
        self.threshold = self.threshold.min(other.threshold);
        self.entries.retain(|&hash, _| hash <= self.threshold);
        other.entries.into_iter().for_each(|(hash, value)| self.insert(hash, value, &combine));
    }

    /// Drops all but the `k` smallest hashes.
    pub fn trim(&mut self) {
        if self.entries.len() >= self.k {
            let mut hashes: Vec<u64> = self.entries.keys().copied().collect();
            self.threshold = *hashes.select_nth_unstable(self.k - 1).1;
            self.entries.retain(|&hash, _| hash <= self.threshold);
        }
    }

    /// Whether it holds every key. Call [`Self::trim`] first.
    pub fn is_complete(&self) -> bool {
        self.threshold == u64::MAX
    }

    /// The number of distinct keys, which is exact below `k`. Call [`Self::trim`] first.
    pub fn distinct(&self) -> f64 {
        match self.is_complete() {
            true => self.entries.len() as f64,
            false => (self.k - 1) as f64 * u64::MAX as f64 / self.threshold.max(1) as f64,
        }
    }

    pub fn values(&self) -> impl ExactSizeIterator<Item = &T> {
        self.entries.values()
    }

    /// In the order of their hashes, so that sums over them are reproducible.
    pub fn sorted_values(&self) -> Vec<&T> {
        let mut entries: Vec<_> = self.entries.iter().collect();
        entries.sort_unstable_by_key(|(hash, _)| **hash);
        entries.into_iter().map(|(_, value)| value).collect()
    }
}
