//! A hash table keyed by the cells of short texts, with open addressing and linear probing.
//!
//! The entries are in the order of insertion, and the slots hold their positions. A log's frequent levels come
//! first, so they share cache lines and seldom collide. A column is looked up in steps that prefetch for the next,
//! which is about twice as fast as the standard map.

use std::hash::BuildHasher;

use crate::prefetch::prefetch;

/// A cell's halves, since a 128-bit key would pad each entry to 32 bytes.
pub type Key = [u64; 2];

/// The position of a key that is not there. The entry at it has no meaning.
pub const MISSING: u32 = 0;
/// A table of up to this many slots stays in the cache, and is kept sparse so that few keys collide.
const SPARSE_SLOTS: usize = 1 << 13;
const SPARSE_SLOTS_PER_KEY: usize = 8;
/// 2^64 over the golden ratio, for Fibonacci hashing.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

pub struct CellMap<V> {
    /// None, or a power of two of which at least half are [`MISSING`].
    slots: Vec<u32>,
    entries: Vec<(Key, V)>,
    /// Random, so that no input makes its keys collide.
    seeds: Key,
}

impl<V> Default for CellMap<V> {
    fn default() -> Self {
        let random = foldhash::fast::RandomState::default();
        Self { slots: Vec::new(), entries: Vec::new(), seeds: [0, 1].map(|half| random.hash_one(half)) }
    }
}

impl<V: Copy + Default> CellMap<V> {
    pub fn with_capacity(keys: usize) -> Self {
        let mut map = Self { entries: Vec::with_capacity(keys + 1), ..Self::default() };
        map.make_slots(keys);
        map
    }

    #[inline(always)]
    fn home(&self, key: &Key) -> usize {
        let product = u128::from(key[0] ^ self.seeds[0]) * u128::from(key[1] ^ self.seeds[1]);
        ((product as u64 ^ (product >> 64) as u64).wrapping_mul(GOLDEN) >> 32) as usize
            & (self.slots.len() - 1)
    }

    /// Whether the search for `key` ends at this position. It is one test, since which ending comes is hard to predict.
    #[inline(always)]
    fn ends_search(&self, position: u32, key: &Key) -> bool {
        let found = &self.entries[position as usize].0;
        ((found[0] ^ key[0]) | (found[1] ^ key[1])).min(position.into()) == 0
    }

    /// The slot that has the key or would get it. The table must have slots.
    #[inline]
    fn slot(&self, key: &Key) -> usize {
        let mut slot = self.home(key);
        while !self.ends_search(self.slots[slot], key) {
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        slot
    }

    #[inline]
    pub fn position(&self, key: &Key) -> u32 {
        if self.slots.is_empty() { MISSING } else { self.slots[self.slot(key)] }
    }

    /// [`Self::position`] of each key. There should be few enough that their entries stay in the cache.
    pub fn positions(&self, keys: &[Key], positions: &mut [u32]) {
        if self.slots.is_empty() {
            return positions.fill(MISSING);
        }
        if self.slots.len() <= SPARSE_SLOTS {
            positions.iter_mut().zip(keys).for_each(|(position, key)| *position = self.slots[self.home(key)]);
        } else {
            for (home, key) in positions.iter_mut().zip(keys) {
                *home = self.home(key) as u32;
                prefetch(&self.slots, *home as usize);
            }
            for position in &mut *positions {
                *position = self.slots[*position as usize];
                prefetch(&self.entries, *position as usize);
            }
        }
        for (position, key) in positions.iter_mut().zip(keys) {
            if !self.ends_search(*position, key) {
                *position = self.slots[self.slot(key)];
            }
        }
    }

    /// The value at a position, which is the default at [`MISSING`].
    #[inline(always)]
    pub fn value(&self, position: u32) -> V {
        self.entries.get(position as usize).map_or_else(V::default, |entry| entry.1)
    }

    /// The key's value, which starts as the default. `position` is the key's, or [`MISSING`] if that is not known.
    #[inline(always)]
    pub fn entry(&mut self, key: &Key, position: u32) -> &mut V {
        let position = if position == MISSING { self.insert(key) } else { position };
        &mut self.entries[position as usize].1
    }

    #[inline(never)]
    fn insert(&mut self, key: &Key) -> u32 {
        self.make_slots(self.len() + 1);
        let slot = self.slot(key);
        if self.slots[slot] == MISSING {
            self.slots[slot] =
                u32::try_from(self.entries.len()).expect("2^32 entries would take over 100 GB");
            self.entries.push((*key, V::default()));
        }
        self.slots[slot]
    }

    #[inline]
    fn make_slots(&mut self, keys: usize) {
        let wanted = (SPARSE_SLOTS_PER_KEY * keys).min(SPARSE_SLOTS).max(2 * keys);
        if wanted > self.slots.len() {
            self.entries.resize(self.entries.len().max(1), Default::default());
            self.slots = vec![MISSING; wanted.next_power_of_two()];
            for position in 1..self.entries.len() {
                let slot = self.slot(&self.entries[position].0);
                self.slots[slot] = position as u32;
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &(Key, V)> {
        self.entries.iter().skip(1)
    }

    pub fn len(&self) -> usize {
        self.entries.len().saturating_sub(1)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.slots) + self.entries.capacity() * size_of::<(Key, V)>()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::random::Random;

    #[test]
    fn it_counts_as_an_ordered_map_does() {
        let mut random = Random::new(1);
        for keys in [1, 3, 600, 20_000] {
            let (mut map, mut expected) = (CellMap::<u32>::default(), BTreeMap::new());
            for _ in 0..3 * keys {
                let key = [random.below(keys) as u64, random.below(2) as u64];
                let mut position = [MISSING];
                map.positions(&[key], &mut position);
                assert_eq!(position[0], map.position(&key));
                assert_eq!(map.value(position[0]), expected.get(&key).copied().unwrap_or(0));
                *map.entry(&key, position[0]) += 1;
                *expected.entry(key).or_default() += 1;
            }
            assert_eq!(map.len(), expected.len());
            assert_eq!(map.iter().copied().collect::<BTreeMap<_, _>>(), expected);
        }
    }
}
