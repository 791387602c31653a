//! The scores of one class, as sorted runs in memory or on disk.

use std::borrow::Cow;
use std::sync::Arc;

use super::level::{Level, Reader};
use crate::Result;
use crate::spill::{Extent, SpillFile};

/// Two runs at a time are read back from disk, so one holds at most this many bytes.
pub const MAX_RUN_BYTES: usize = 64 << 20;
/// The unit of reading from disk. It is small, since a merge holds one block of every run.
pub const BLOCK_BYTES: usize = 16 << 10;

/// A score's key, with a weight of 1 or with the bits of another.
pub trait Entry: bytemuck::Pod + Ord + Send + Sync {
    fn key(self) -> u64;
    fn weight(self) -> f64;
}

impl Entry for u64 {
    fn key(self) -> u64 {
        self
    }

    fn weight(self) -> f64 {
        1.0
    }
}

impl Entry for [u64; 2] {
    fn key(self) -> u64 {
        self[0]
    }

    fn weight(self) -> f64 {
        f64::from_bits(self[1])
    }
}

pub enum Run<E> {
    Memory(Vec<E>),
    /// In blocks, so that a merge of many runs holds little of each.
    Disk(Vec<Extent>),
}

impl<E: Entry> Run<E> {
    pub fn load(&self) -> Result<Cow<'_, [E]>> {
        match self {
            Self::Memory(entries) => Ok(Cow::Borrowed(entries)),
            Self::Disk(extents) => {
                let mut entries = Vec::with_capacity(extents.len() * BLOCK_BYTES / size_of::<E>());
                let mut block: Vec<E> = Vec::new();
                for extent in extents {
                    extent.read(&mut block)?;
                    entries.extend_from_slice(&block);
                }
                Ok(Cow::Owned(entries))
            }
        }
    }

    /// Reads from the highest score down, with keys inverted so that they rise.
    fn descending(&self, side: usize) -> Reader<'_> {
        let (mut block, mut unread): (Cow<[E]>, &[Extent]) = match self {
            Self::Memory(entries) => (Cow::Borrowed(entries.as_slice()), &[]),
            Self::Disk(extents) => (Cow::Owned(Vec::new()), extents.as_slice()),
        };
        let mut left = block.len();
        Box::new(move |level: &mut Level| {
            if left == 0 {
                let Some((last, others)) = unread.split_last() else { return Ok(false) };
                last.read::<E>(block.to_mut())?;
                (unread, left) = (others, block.len());
            }
            let key = block[left - 1].key();
            (level.key, level.weights) = (!key, [0.0; 2]);
            while left > 0 && block[left - 1].key() == key {
                left -= 1;
                level.weights[side] += block[left].weight();
            }
            Ok(true)
        })
    }
}

#[derive(Default)]
pub struct SortedRuns<E> {
    pub unsorted: Vec<E>,
    pub runs: Vec<Run<E>>,
}

impl<E: Entry> SortedRuns<E> {
    pub fn sort(&mut self) {
        if !self.unsorted.is_empty() {
            let mut entries = std::mem::take(&mut self.unsorted);
            entries.sort_unstable_by_key(|entry| entry.key());
            self.runs.push(Run::Memory(entries));
        }
    }

    /// Merges small runs, since the AUC visits every pair of runs.
    pub fn consolidate(&mut self) {
        // Up to this many, visiting the pairs costs less than merging.
        const FEW_RUNS: usize = 4;
        self.sort();
        if self.runs.len() <= FEW_RUNS {
            return;
        }
        let mut joined = Vec::new();
        self.runs.retain_mut(|run| match run {
            Run::Memory(entries) if size_of_val(&*joined) + size_of_val(&**entries) <= MAX_RUN_BYTES => {
                joined.append(entries);
                false
            }
            _ => true,
        });
        // The stable sort finds the runs and merges them.
        joined.sort_by_key(|entry: &E| entry.key());
        self.runs.push(Run::Memory(joined));
    }

    pub fn spill(&mut self, file: &Arc<SpillFile>) -> Result<()> {
        self.consolidate();
        for run in &mut self.runs {
            if let Run::Memory(entries) = run {
                let blocks = entries.chunks(BLOCK_BYTES / size_of::<E>()).map(|block| file.append(block));
                *run = Run::Disk(blocks.collect::<std::io::Result<_>>()?);
            }
        }
        Ok(())
    }

    pub fn descending(&self, side: usize) -> impl Iterator<Item = Reader<'_>> {
        self.runs.iter().map(move |run| run.descending(side))
    }

    pub fn absorb(&mut self, mut other: Self) {
        self.unsorted.append(&mut other.unsorted);
        self.runs.append(&mut other.runs);
    }

    pub fn entries(&self) -> Result<Vec<E>> {
        let mut entries = self.unsorted.clone();
        for run in &self.runs {
            entries.extend_from_slice(&run.load()?);
        }
        Ok(entries)
    }
}
