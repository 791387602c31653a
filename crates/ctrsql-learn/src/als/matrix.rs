//! The ratings grouped by user or by item, in chunks that are each one thread's task.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::ratings::{Block, Ratings};
use crate::random::mix;
use crate::{Error, Lease, Need, Result};

/// A chunk ends after this many ratings or ids.
const CHUNK_RATINGS: usize = 1 << 14;
const CHUNK_IDS: usize = 1024;
/// Each run costs a pass over the ratings, so more than this is refused as too little memory.
const MAX_RUNS: usize = 256;
const HELD_OUT: u64 = 1 << 63;

/// From the top: whether it is held out, the number of the other side's id, and the bits of the rating.
pub type Entry = u64;

#[inline(always)]
pub fn other_of(entry: Entry) -> usize {
    ((entry & !HELD_OUT) >> 32) as usize
}

#[inline(always)]
pub fn rating_of(entry: Entry) -> f32 {
    f32::from_bits(entry as u32)
}

/// One id's entries as those to train on, and those held out.
#[inline(always)]
pub fn split_held_out(entries: &[Entry]) -> (&[Entry], &[Entry]) {
    entries.split_at(entries.partition_point(|entry| entry & HELD_OUT == 0))
}

pub struct Chunk {
    pub ids: Range<usize>,
    /// Where each id's entries end.
    ends: Vec<usize>,
    entries: Block<Entry>,
}

impl Chunk {
    /// The entries of each id in turn, in rising order.
    pub fn rows<'a>(&'a self, buffer: &'a mut Vec<Entry>) -> Result<impl Iterator<Item = &'a [Entry]>> {
        let (entries, mut start) = (self.entries.load(buffer)?, 0);
        Ok(self.ends.iter().map(move |&end| &entries[std::mem::replace(&mut start, end)..end]))
    }
}

/// What to do with the ratings as they are grouped.
#[derive(Clone, Copy)]
pub struct Grouping {
    /// Whether the ratings of one user and item become their sum.
    pub adds_repeats: bool,
    pub held_out_share: f64,
    pub seed: u64,
}

/// Groups the ratings by user for `side` 0, and by item for 1.
pub fn group(ratings: &Ratings, side: usize, grouping: Grouping) -> Result<Vec<Chunk>> {
    let ids = ratings.ids[side].len();
    let mut starts = vec![0; ids + 1];
    ratings.for_each_block(|block| block.iter().for_each(|rating| starts[rating[side] as usize + 1] += 1))?;
    (0..ids).for_each(|id| starts[id + 1] += starts[id]);
    let (mut ranges, mut first) = (Vec::new(), 0);
    for end in 1..=ids {
        if end == ids || end - first == CHUNK_IDS || starts[end] - starts[first] >= CHUNK_RATINGS {
            ranges.push(std::mem::replace(&mut first, end)..end);
        }
    }

    // As many chunks are filled in one pass as memory allows. Each is there twice for a while.
    let (mut lease, mut runs) = (Lease::new(Arc::clone(ratings.host())), 1);
    while !lease.try_grow(2 * size_of::<Entry>() * ratings.count / runs, Need::Essential) {
        runs *= 2;
        if runs > MAX_RUNS {
            let bytes = 2 * size_of::<Entry>() * ratings.count / MAX_RUNS;
            return Err(Error::ModelTooLarge { what: "sorting the ratings", bytes, fix: "lower rank" });
        }
    }
    let (threshold, seed) = ((grouping.held_out_share * u64::MAX as f64) as u64, mix(grouping.seed));
    let (mut chunks, mut file) = (Vec::new(), None);
    for run in ranges
        .chunk_by(|a, b| starts[a.start] * runs / ratings.count == starts[b.start] * runs / ratings.count)
    {
        let (first, end) = (run[0].start, run[run.len() - 1].end);
        let mut next: Vec<usize> = starts[first..end].iter().map(|start| start - starts[first]).collect();
        let mut entries = vec![0; starts[end] - starts[first]];
        ratings.for_each_block(|block| {
            for rating in block {
                if let Some(next) = next.get_mut((rating[side] as usize).wrapping_sub(first)) {
                    let is_held_out =
                        mix((u64::from(rating[0]) << 32 | u64::from(rating[1])) ^ seed) < threshold;
                    entries[*next] = u64::from(is_held_out) << 63
                        | u64::from(rating[1 - side]) << 32
                        | u64::from(rating[2]);
                    *next += 1;
                }
            }
        })?;
        let sort = |ids: &Range<usize>| {
            let mut sorted = Vec::with_capacity(starts[ids.end] - starts[ids.start]);
            let add_row = |id: usize| {
                let start = sorted.len();
                sorted
                    .extend_from_slice(&entries[starts[id] - starts[first]..starts[id + 1] - starts[first]]);
                sorted[start..].sort_unstable();
                if grouping.adds_repeats {
                    add_repeats(&mut sorted, start);
                }
                sorted.len()
            };
            (ids.clone().map(add_row).collect(), sorted)
        };
        let sorted: Vec<_> = run.par_iter().map(sort).collect();
        drop(entries);
        if runs == 1 {
            lease.shrink(usize::MAX);
        }
        for (ids, (ends, entries)) in run.iter().zip(sorted) {
            chunks.push(Chunk {
                ids: ids.clone(),
                ends,
                entries: Block::new(entries, ratings.host(), &mut file)?,
            });
        }
    }
    Ok(chunks)
}

/// From `start` on, replaces each run of entries for one id by their sum.
fn add_repeats(entries: &mut Vec<Entry>, start: usize) {
    let (mut kept, mut read) = (start, start);
    while let Some(&first) = entries.get(read) {
        let mut sum = 0.0;
        while let Some(&entry) = entries.get(read).filter(|&&entry| entry >> 32 == first >> 32) {
            sum += f64::from(rating_of(entry));
            read += 1;
        }
        entries[kept] = first >> 32 << 32 | u64::from((sum as f32).to_bits());
        kept += 1;
    }
    entries.truncate(kept);
}
