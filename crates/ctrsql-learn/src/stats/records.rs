//! An external merge sort of fixed-size records, for metrics that need whole rows in order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::Arc;

use rayon::prelude::*;

use super::memory::reserve_or_refuse;
use super::sorted_runs::{BLOCK_BYTES, MAX_RUN_BYTES};
use crate::spill::{Extent, SpillFile};
use crate::{Host, Lease, Need, RESERVATION_STEP, Result};

/// Records below this size in all are cheap enough to send between processes as they are.
const SMALL_BYTES: usize = 1 << 14;

/// Records of `N` words, which sort by their first word, then their second, and so on.
pub struct Records<const N: usize> {
    held: Vec<[u64; N]>,
    /// Sorted runs on disk, in blocks.
    runs: Vec<Vec<Extent>>,
    lease: Lease,
}

impl<const N: usize> Records<N> {
    pub fn new(host: Arc<dyn Host>) -> Self {
        Self { held: Vec::new(), runs: Vec::new(), lease: Lease::new(host) }
    }

    pub fn host(&self) -> &Arc<dyn Host> {
        self.lease.host()
    }

    /// Call [`Self::reserve_or_spill`] after each batch of records.
    #[inline]
    pub fn push(&mut self, record: [u64; N]) {
        self.held.push(record);
    }

    pub fn unreserved_bytes(&self) -> usize {
        size_of_val(&*self.held).saturating_sub(self.lease.bytes())
    }

    /// Reserves the memory that the records now take, or moves them to disk.
    #[inline]
    pub fn reserve_or_spill(&mut self) -> Result<()> {
        let unreserved = self.unreserved_bytes();
        if unreserved < RESERVATION_STEP || self.lease.try_grow(unreserved, Need::Spillable) {
            return Ok(());
        }
        // The merge holds a block of every run, so short runs are spilled only as a last resort.
        if self.lease.bytes() < MAX_RUN_BYTES / 16 && self.lease.try_grow(unreserved, Need::Essential) {
            return Ok(());
        }
        self.spill()
    }

    fn spill(&mut self) -> Result<()> {
        let mut held = std::mem::take(&mut self.held);
        held.sort_unstable();
        let file = match self.runs.iter().flatten().next() {
            Some(extent) => Arc::clone(extent.file()),
            None => SpillFile::new()?,
        };
        let blocks = held.chunks(BLOCK_BYTES / (8 * N)).map(|block| file.append(block.as_flattened()));
        self.runs.push(blocks.collect::<std::io::Result<_>>()?);
        self.lease.shrink(usize::MAX);
        Ok(())
    }

    pub fn merge(&mut self, mut other: Self) -> Result<()> {
        if self.held.len() < other.held.len() {
            std::mem::swap(&mut self.held, &mut other.held);
        }
        // Moving the end first frees the other's memory as this one's grows.
        while !other.held.is_empty() {
            let start = other.held.len().saturating_sub(RESERVATION_STEP);
            self.held.extend(other.held.drain(start..));
            other.held.shrink_to_fit();
        }
        self.runs.append(&mut other.runs);
        self.lease.absorb(other.lease);
        self.reserve_or_spill()
    }

    /// Whether [`Self::save`] would give only a few kilobytes.
    pub fn is_small(&self) -> bool {
        self.runs.is_empty() && size_of_val(&*self.held) < SMALL_BYTES
    }

    /// The records as words, for [`Self::load`] in another process.
    pub fn save(&self) -> Result<Vec<u64>> {
        let (mut words, mut block) = (self.held.as_flattened().to_vec(), Vec::new());
        for extent in self.runs.iter().flatten() {
            extent.read(&mut block)?;
            words.extend_from_slice(&block);
        }
        Ok(words)
    }

    pub fn load(&mut self, words: &[u64]) -> Result<()> {
        self.held.extend_from_slice(words.as_chunks().0);
        self.reserve_or_spill()
    }

    /// Sorts the records, and gives `READERS` independent cursors at the least of them.
    pub fn sorted<const READERS: usize>(&mut self) -> Result<[Cursor<'_, N>; READERS]> {
        if self.runs.is_empty() {
            self.held.par_sort_unstable();
        } else if !self.held.is_empty() {
            // This leaves room for a block of every run.
            self.spill()?;
        }
        let cursors: Vec<_> = (0..READERS).map(|_| Cursor::new(self)).collect::<Result<_>>()?;
        Ok(cursors.try_into().unwrap_or_else(|_| unreachable!("there is one for each reader")))
    }
}

/// The unread part of one run on disk.
struct RunReader<'a> {
    blocks: &'a [Extent],
    block: Vec<u64>,
    position: usize,
}

impl RunReader<'_> {
    fn next<const N: usize>(&mut self) -> Result<Option<[u64; N]>> {
        if self.position == self.block.len() {
            let Some((first, rest)) = self.blocks.split_first() else { return Ok(None) };
            first.read(&mut self.block)?;
            (self.blocks, self.position) = (rest, 0);
        }
        self.position += N;
        Ok(self.block[self.position - N..].first_chunk().copied())
    }
}

/// Reads records in rising order. They are all in memory, or all on disk.
pub struct Cursor<'a, const N: usize> {
    held: &'a [[u64; N]],
    readers: Vec<RunReader<'a>>,
    /// The next record of each run, with the run's number.
    heads: BinaryHeap<Reverse<([u64; N], usize)>>,
    taken: usize,
    lease: Lease,
}

impl<'a, const N: usize> Cursor<'a, N> {
    fn new(records: &'a Records<N>) -> Result<Self> {
        let (mut lease, mut heads) = (Lease::new(Arc::clone(records.host())), BinaryHeap::new());
        let bytes = records.runs.len() * BLOCK_BYTES;
        reserve_or_refuse(&mut lease, bytes, "the rows are too many to merge; use fewer rows")?;
        let mut readers: Vec<_> =
            records.runs.iter().map(|blocks| RunReader { blocks, block: Vec::new(), position: 0 }).collect();
        for (run, reader) in readers.iter_mut().enumerate() {
            heads.extend(reader.next()?.map(|record| Reverse((record, run))));
        }
        Ok(Self { held: &records.held, readers, heads, taken: 0, lease })
    }

    #[inline]
    pub fn peek(&self) -> Option<[u64; N]> {
        self.held.first().copied().or_else(|| self.heads.peek().map(|Reverse((record, _))| *record))
    }

    /// Takes the next record, if it starts with these words.
    #[inline]
    pub fn next_with<const K: usize>(&mut self, prefix: [u64; K]) -> Result<Option<[u64; N]>> {
        const CANCELLATION_INTERVAL: usize = 1 << 16;
        let Some(record) = self.peek().filter(|record| record.first_chunk() == Some(&prefix)) else {
            return Ok(None);
        };
        if let Some(mut head) = self.heads.peek_mut() {
            match self.readers[head.0.1].next()? {
                Some(next) => head.0.0 = next,
                None => drop(PeekMut::pop(head)),
            }
        } else {
            self.held = &self.held[1..];
        }
        self.taken += 1;
        if self.taken.is_multiple_of(CANCELLATION_INTERVAL) {
            self.lease.check_cancelled()?;
        }
        Ok(Some(record))
    }
}

/// The words that stand for a row's weight in each class: the weight's bits, with the sign set for
/// rows without a click. A label that is a rate gives both.
#[inline]
pub fn class_words(label: f64, weight: f64) -> impl Iterator<Item = u64> {
    [-weight * (1.0 - label), weight * label].into_iter().filter(|&part| part != 0.0).map(f64::to_bits)
}

/// The class, 1 for a click, and the weight that one of [`class_words`] stands for.
#[inline]
pub fn class_and_weight(word: u64) -> (usize, f64) {
    let signed = f64::from_bits(word);
    (usize::from(signed > 0.0), signed.abs())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::UnlimitedHost;
    use crate::random::Random;

    #[test]
    fn records_come_back_in_order_from_memory_and_from_disk() {
        let mut random = Random::new(1);
        let mut expected: Vec<[u64; 3]> =
            (0..5000).map(|_| [random.bits() % 9, random.bits() % 50, random.bits()]).collect();
        let parts = expected.clone();
        expected.sort_unstable();
        for spills in [false, true] {
            let mut records = Records::new(UnlimitedHost::shared());
            for (number, chunk) in parts.chunks(1100).enumerate() {
                let mut part = Records::new(UnlimitedHost::shared());
                chunk.iter().for_each(|&record| part.push(record));
                if spills && number % 2 == 1 {
                    part.spill().unwrap();
                }
                records.merge(part).unwrap();
            }
            let mut copy = Records::new(UnlimitedHost::shared());
            copy.load(&records.save().unwrap()).unwrap();
            for mut cursor in records.sorted::<2>().unwrap().into_iter().chain(copy.sorted::<1>().unwrap()) {
                let read: Vec<_> = std::iter::from_fn(|| cursor.next_with([]).unwrap()).collect();
                assert_eq!(read, expected);
            }
        }
    }
}
