//! One column's distinct values with their weights, as sorted runs in memory or on disk.

use std::borrow::Cow;
use std::sync::Arc;

use super::level::{KeyType, Level, Reader, merge};
use super::sorted_runs::BLOCK_BYTES;
use super::weights::{WeightPair, add};
use crate::spill::{Extent, SpillFile};
use crate::{Lease, Result};

/// A block of each of this many runs is in memory during a merge.
const RUNS_MERGED_AT_ONCE: usize = 64;

/// A level is stored as its key, its two weights and the length of its text, and then the text.
type Header = [u64; 4];
const HEADER_BYTES: usize = size_of::<Header>();

/// A level that borrows its text.
pub(super) type Entry<'a> = (u64, &'a [u8], WeightPair);

fn write(bytes: &mut Vec<u8>, (key, text, weights): Entry) {
    let header: Header = [key, weights[0].to_bits(), weights[1].to_bits(), text.len() as u64];
    bytes.extend_from_slice(bytemuck::bytes_of(&header));
    bytes.extend_from_slice(text);
}

fn reader<'a>(mut block: Cow<'a, [u8]>, unread: &'a [Extent]) -> Reader<'a> {
    let (mut unread, mut start) = (unread.iter(), 0);
    Box::new(move |level: &mut Level| {
        if start == block.len() {
            let Some(extent) = unread.next() else { return Ok(false) };
            extent.read::<u8>(block.to_mut())?;
            start = 0;
        }
        let (header, rest) = block[start..].split_at(HEADER_BYTES);
        let [key, first, second, length]: Header = bytemuck::pod_read_unaligned(header);
        (level.key, level.weights) = (key, [f64::from_bits(first), f64::from_bits(second)]);
        level.text.clear();
        level.text.extend_from_slice(&rest[..length as usize]);
        start += HEADER_BYTES + length as usize;
        Ok(true)
    })
}

fn disk_readers(runs: &[Vec<Extent>]) -> Vec<Reader<'_>> {
    runs.iter().map(|run| reader(Cow::Owned(Vec::new()), run)).collect()
}

/// Writes one run to disk, in blocks of whole levels.
struct RunWriter<'a> {
    file: &'a Arc<SpillFile>,
    block: Vec<u8>,
    extents: Vec<Extent>,
}

impl<'a> RunWriter<'a> {
    fn new(file: &'a Arc<SpillFile>) -> Self {
        Self { file, block: Vec::new(), extents: Vec::new() }
    }

    fn push(&mut self, entry: Entry) -> Result<()> {
        if self.block.len() >= BLOCK_BYTES {
            self.extents.push(self.file.append(&self.block)?);
            self.block.clear();
        }
        write(&mut self.block, entry);
        Ok(())
    }

    fn finish(mut self) -> Result<Vec<Extent>> {
        if !self.block.is_empty() {
            self.extents.push(self.file.append(&self.block)?);
        }
        Ok(self.extents)
    }
}

#[derive(Default)]
pub(super) struct Runs {
    in_memory: Vec<Vec<u8>>,
    on_disk: Vec<Vec<Extent>>,
    pub present: WeightPair,
    pub missing: WeightPair,
}

impl Runs {
    /// Sorts distinct levels into one more run, which goes to `file` if there is one.
    pub fn push(&mut self, mut entries: Vec<Entry>, file: Option<&Arc<SpillFile>>) -> Result<()> {
        entries.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| a.1.cmp(b.1)));
        entries.iter().for_each(|entry| add(&mut self.present, entry.2));
        if let Some(file) = file {
            let mut writer = RunWriter::new(file);
            entries.into_iter().try_for_each(|entry| writer.push(entry))?;
            self.on_disk.push(writer.finish()?);
        } else {
            let mut run = Vec::with_capacity(entries.iter().map(|entry| HEADER_BYTES + entry.1.len()).sum());
            entries.into_iter().for_each(|entry| write(&mut run, entry));
            self.in_memory.push(run);
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.in_memory.iter().map(Vec::len).sum()
    }

    pub fn absorb(&mut self, mut other: Self) {
        self.in_memory.append(&mut other.in_memory);
        self.on_disk.append(&mut other.on_disk);
        add(&mut self.present, other.present);
        add(&mut self.missing, other.missing);
    }

    /// Merges runs on disk until the rest can be read at once.
    fn reduce_runs(&mut self, lease: &Lease) -> Result<()> {
        if self.on_disk.len() <= RUNS_MERGED_AT_ONCE {
            return Ok(());
        }
        let file = SpillFile::new()?;
        while self.on_disk.len() > RUNS_MERGED_AT_ONCE {
            let count = (self.on_disk.len() - RUNS_MERGED_AT_ONCE + 1).min(RUNS_MERGED_AT_ONCE);
            let oldest: Vec<_> = self.on_disk.drain(..count).collect();
            let mut writer = RunWriter::new(&file);
            merge(disk_readers(&oldest), lease, &mut |level| {
                writer.push((level.key, level.text.as_slice(), level.weights))
            })?;
            self.on_disk.push(writer.finish()?);
        }
        Ok(())
    }
}

/// One column's distinct values, which can be read in order any number of times.
pub struct Levels<'a> {
    pub keys: KeyType,
    runs: Runs,
    lease: &'a Lease,
}

impl<'a> Levels<'a> {
    pub(super) fn new(keys: KeyType, mut runs: Runs, lease: &'a Lease) -> Result<Self> {
        runs.reduce_runs(lease)?;
        Ok(Self { keys, runs, lease })
    }

    /// The weight of the rows that have a value.
    pub fn present(&self) -> WeightPair {
        self.runs.present
    }

    pub fn missing(&self) -> WeightPair {
        self.runs.missing
    }

    pub fn new_lease(&self) -> Lease {
        Lease::new(Arc::clone(self.lease.host()))
    }

    /// Visits each level once, in ascending order.
    pub fn try_walk(&self, mut visit: impl FnMut(&Level) -> Result<()>) -> Result<()> {
        let mut readers = disk_readers(&self.runs.on_disk);
        readers.extend(self.runs.in_memory.iter().map(|run| reader(Cow::Borrowed(run.as_slice()), &[])));
        merge(readers, self.lease, &mut visit)
    }

    pub fn walk(&self, mut visit: impl FnMut(&Level)) -> Result<()> {
        self.try_walk(|level| {
            visit(level);
            Ok(())
        })
    }
}
