//! Counts the levels of several columns, spilling the counts when they outgrow memory.
//!
//! Spilled counts are split into shards by a hash of the level, so that one shard at a time can be
//! summed. Then only the levels that an encoder keeps need to fit.

use std::cmp::Reverse;
use std::sync::Arc;

use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use super::host::{Host, Lease, Need, RESERVATION_STEP, Result};
use super::spill::{Extent, SpillFile};
use super::text::TextMap;

/// Summing spilled counts needs memory for one part in this many.
const SHARDS: usize = 64;
/// A state with fewer levels is cheap enough to send between processes as it is.
const SMALL_STATE_LEVELS: usize = 512;

/// Levels with their counts, packed.
#[derive(Default)]
pub struct Levels {
    pub counts: Vec<u64>,
    /// Where each level's text ends in `bytes`.
    pub ends: Vec<u64>,
    pub bytes: Vec<u8>,
}

impl Levels {
    pub fn push(&mut self, text: &[u8], count: u64) {
        self.bytes.extend_from_slice(text);
        self.ends.push(self.bytes.len() as u64);
        self.counts.push(count);
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn len(&self) -> usize {
        self.counts.len()
    }

    pub fn text(&self, level: usize) -> &[u8] {
        let start = level.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.bytes[start as usize..self.ends[level] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], u64)> {
        (0..self.len()).map(|level| (self.text(level), self.counts[level]))
    }

    pub fn size(&self) -> usize {
        16 * self.len() + self.bytes.len()
    }

    /// The first `most` levels, most frequent first and ties by text.
    fn ranked(&self, most: usize) -> Self {
        // Comparing the first 8 bytes as an integer avoids most comparisons of whole texts.
        let head = |text: &[u8]| {
            u64::from_be_bytes(std::array::from_fn(|position| text.get(position).copied().unwrap_or(0)))
        };
        let mut keyed: Vec<_> = self.iter().map(|(text, count)| (Reverse(count), head(text), text)).collect();
        keyed.par_sort_unstable();
        let mut ranked = Self::default();
        keyed.into_iter().take(most).for_each(|(Reverse(count), _, text)| ranked.push(text, count));
        ranked
    }
}

/// A table of counts for each group, which is usually a column.
pub struct LevelCounts {
    groups: Vec<TextMap<u64>>,
    /// Each with its group and shard.
    spilled: Vec<(usize, usize, Extent)>,
    lease: Lease,
}

fn write_record(bytes: &mut Vec<u8>, group: usize, text: &[u8], count: u64) {
    bytes.extend_from_slice(bytemuck::cast_slice(&[group as u32, text.len() as u32]));
    bytes.extend(count.to_le_bytes());
    bytes.extend_from_slice(text);
}

fn records(mut bytes: &[u8]) -> impl Iterator<Item = (usize, &[u8], u64)> {
    std::iter::from_fn(move || {
        let (header, rest) = bytes.split_first_chunk::<16>()?;
        let header = u128::from_le_bytes(*header);
        let text;
        (text, bytes) = rest.split_at_checked((header >> 32) as u32 as usize)?;
        Some((header as u32 as usize, text, (header >> 64) as u64))
    })
}

impl LevelCounts {
    pub fn new(host: Arc<dyn Host>) -> Self {
        Self { groups: Vec::new(), spilled: Vec::new(), lease: Lease::new(host) }
    }

    pub fn host(&self) -> &Arc<dyn Host> {
        self.lease.host()
    }

    /// Call [`Self::reserve_or_spill`] after changing the counts.
    pub fn of_group(&mut self, group: usize) -> &mut TextMap<u64> {
        if self.groups.len() <= group {
            self.groups.resize_with(group + 1, TextMap::default);
        }
        &mut self.groups[group]
    }

    pub fn unreserved_bytes(&self) -> usize {
        self.groups.iter().map(TextMap::bytes).sum::<usize>().saturating_sub(self.lease.bytes())
    }

    /// Reserves the memory that the counts now take, or moves them to disk.
    pub fn reserve_or_spill(&mut self) -> Result<()> {
        let unreserved = self.unreserved_bytes();
        if unreserved < RESERVATION_STEP || self.lease.try_grow(unreserved, Need::Spillable) {
            Ok(())
        } else {
            self.spill()
        }
    }

    fn spill(&mut self) -> Result<()> {
        // Large enough for efficient writes, while the buffers of all shards take 8 MiB.
        const FLUSH_BYTES: usize = 1 << 17;
        let file = match self.spilled.last() {
            Some((_, _, extent)) => Arc::clone(extent.file()),
            None => SpillFile::new()?,
        };
        for (group, counts) in std::mem::take(&mut self.groups).into_iter().enumerate() {
            let mut shards = vec![Vec::new(); SHARDS];
            for (text, count) in counts.iter() {
                let shard = xxh3_64(text) as usize % SHARDS;
                write_record(&mut shards[shard], group, text, count);
                if shards[shard].len() >= FLUSH_BYTES {
                    self.spilled.push((group, shard, file.append(&std::mem::take(&mut shards[shard]))?));
                }
            }
            for (shard, bytes) in shards.iter().enumerate().filter(|(_, bytes)| !bytes.is_empty()) {
                self.spilled.push((group, shard, file.append(bytes)?));
            }
        }
        self.lease.shrink(usize::MAX);
        Ok(())
    }

    pub fn merge(&mut self, mut other: Self) -> Result<()> {
        self.spilled.append(&mut other.spilled);
        self.lease.absorb(other.lease);
        for (group, mut theirs) in other.groups.into_iter().enumerate() {
            let ours = self.of_group(group);
            if ours.len() < theirs.len() {
                std::mem::swap(ours, &mut theirs);
            }
            theirs.iter().for_each(|(text, count)| ours.update_bytes(text, |total| *total += count));
        }
        self.lease.shrink(usize::MAX);
        self.reserve_or_spill()
    }

    /// Whether [`Self::save`] would give only a few kilobytes.
    pub fn is_small(&self) -> bool {
        self.spilled.is_empty() && self.groups.iter().map(TextMap::len).sum::<usize>() < SMALL_STATE_LEVELS
    }

    /// The counts as bytes, for [`Self::load`] in another process.
    pub fn save(&self) -> Result<Vec<u8>> {
        let (mut bytes, mut buffer) = (Vec::new(), Vec::new());
        for (group, counts) in self.groups.iter().enumerate() {
            counts.iter().for_each(|(text, count)| write_record(&mut bytes, group, text, count));
        }
        for (_, _, extent) in &self.spilled {
            extent.read(&mut buffer)?;
            bytes.extend_from_slice(&buffer);
        }
        Ok(bytes)
    }

    pub fn load(&mut self, saved: &[u8]) -> Result<()> {
        records(saved).for_each(|(group, text, count)| {
            self.of_group(group).update_bytes(text, |total| *total += count)
        });
        self.reserve_or_spill()
    }

    /// Removes a group, and returns its total count and its levels that occur `min_count` times or
    /// more: the most frequent first, and no more than `most`.
    pub fn take_ranked(&mut self, group: usize, min_count: u64, most: usize) -> Result<(Levels, u64)> {
        if !self.spilled.is_empty() && !self.groups.is_empty() {
            self.spill()?;
        }
        let (mut kept, mut total) = (Levels::default(), 0);
        let mut lease = Lease::new(Arc::clone(self.host()));
        let mut buffer = Vec::new();
        for shard in 0..if self.spilled.is_empty() { 1 } else { SHARDS } {
            self.lease.check_cancelled()?;
            let mut counts = self.groups.get_mut(group).map(std::mem::take).unwrap_or_default();
            for (_, _, extent) in
                self.spilled.iter().filter(|spilled| (spilled.0, spilled.1) == (group, shard))
            {
                extent.read(&mut buffer)?;
                records(&buffer)
                    .for_each(|(_, text, count)| counts.update_bytes(text, |total| *total += count));
            }
            total += counts.iter().map(|(_, count)| count).sum::<u64>();
            counts
                .iter()
                .filter(|(_, count)| *count >= min_count)
                .for_each(|(text, count)| kept.push(text, count));
            self.lease.shrink(counts.bytes());
            if kept.len() / 2 > most {
                kept = kept.ranked(most);
            }
            lease.require("the encoder's levels", 2 * kept.size() + 32 * kept.len())?;
        }
        Ok((kept.ranked(most), total))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::spilling_host;

    #[test]
    fn spilled_counts_are_summed_and_ranked() {
        let mut counts = LevelCounts::new(spilling_host());
        // Level `n` is in the first `n % 4` rounds.
        for round in 0..3 {
            for level in (0..100_000).filter(|level| level % 4 > round) {
                counts.of_group(0).update_bytes(format!("{level:05}").as_bytes(), |count| *count += 1);
            }
            counts.reserve_or_spill().unwrap();
        }
        assert!(!counts.spilled.is_empty());
        let (levels, total) = counts.take_ranked(0, 2, 25_001).unwrap();
        assert_eq!((levels.len(), total), (25_001, 150_000));
        assert_eq!(
            [levels.text(0), levels.text(24_999), levels.text(25_000)],
            [b"00003", b"99999", b"00002"]
        );
    }
}
