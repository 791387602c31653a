//! Finds the fields that are categories, and each row's level of them.

use std::borrow::Cow;
use std::cmp::Reverse;

use super::model::SET_LEVELS;
use crate::dataset::{Dataset, add};
use crate::fields::FeatureKind;
use crate::learner::Task;
use crate::spill::{Extent, SpillFile};
use crate::trees::matrix::DENSE_RATIO;
use crate::{Lease, Need, RESERVATION_STEP, Result};

/// The rows' levels go to disk in chunks of about this many in all.
const CHUNK_LEVELS: usize = 1 << 22;

/// Each row's level of one category.
enum Stored {
    Memory(Vec<u32>),
    Disk(Vec<Extent>),
}

pub struct Category {
    /// The slot of each level from 1 on.
    pub slots: Vec<u32>,
    stored: Stored,
}

impl Category {
    /// The levels of the first `rows` rows.
    pub fn load(&self, rows: usize) -> Result<Cow<'_, [u32]>> {
        let extents = match &self.stored {
            Stored::Memory(levels) => return Ok(Cow::Borrowed(&levels[..rows])),
            Stored::Disk(extents) => extents,
        };
        let (mut levels, mut chunk) = (Vec::with_capacity(rows), Vec::new());
        for extent in extents {
            if levels.len() < rows {
                extent.read(&mut chunk)?;
                levels.extend_from_slice(&chunk[..chunk.len().min(rows - levels.len())]);
            }
        }
        Ok(Cow::Owned(levels))
    }

    /// Whether many of the impressions are in levels that have a few rows, each with many of both classes.
    /// Such a level has too few earlier rows for ordered statistics, but enough evidence for an indicator.
    fn is_rolled_up(&self, targets: &[[f64; 2]]) -> Result<bool> {
        const FEW_ROWS: f64 = 8.0;
        const MANY_IMPRESSIONS_SHARE: f64 = 0.1;
        let mut sums = vec![[0.0; 3]; self.slots.len() + 1];
        for (&level, &[label, weight]) in self.load(targets.len())?.iter().zip(targets) {
            add(&mut sums[level as usize], &[1.0, weight * label, weight * (1.0 - label)]);
        }
        let is_dense = |&&[rows, clicks, others]: &&[f64; 3]| rows < FEW_ROWS && clicks.min(others) > rows;
        let dense: f64 = sums.iter().skip(SET_LEVELS).filter(is_dense).map(|sums| sums[1] + sums[2]).sum();
        Ok(dense > MANY_IMPRESSIONS_SHARE * targets.iter().map(|[_, weight]| weight).sum::<f64>())
    }
}

pub struct Levels {
    pub categories: Vec<Category>,
    /// Each row's label and weight.
    pub targets: Vec<[f64; 2]>,
    _lease: Lease,
}

impl Levels {
    /// `None` if no field is a category.
    pub fn read(data: &mut Dataset, task: Task) -> Result<Option<Self>> {
        let (candidates, rows) = (candidates(data), data.rows.totals().rows);
        if candidates.is_empty() {
            return Ok(None);
        }
        let mut lease = data.reserve_for("the categories' levels", 20 * rows + 36 * data.slots())?;
        let mut level_of = vec![(u32::MAX, 0); data.slots()];
        for (number, slots) in (0..).zip(&candidates) {
            slots.iter().zip(1..).for_each(|(&slot, level)| level_of[slot as usize] = (number, level));
        }
        // Twice the size is asked for, since this memory cannot be given up for what comes next.
        let bytes = 4 * rows * candidates.len();
        let (file, chunk_rows) = if bytes <= RESERVATION_STEP || lease.try_grow(2 * bytes, Need::Spillable) {
            (None, rows)
        } else {
            let chunk_rows = (CHUNK_LEVELS / candidates.len()).min(rows / 16).max(1);
            let chunks = data.reserve_for("the categories' levels", 4 * chunk_rows * candidates.len())?;
            lease.absorb(chunks);
            (Some(SpillFile::new()?), chunk_rows)
        };
        let mut chunks = vec![vec![0; chunk_rows]; candidates.len()];
        let mut extents: Vec<Vec<Extent>> = candidates.iter().map(|_| Vec::new()).collect();
        let (mut is_list, mut targets) = (vec![false; candidates.len()], Vec::with_capacity(rows));
        data.rows.try_for_each(|number, row| {
            let place = number % chunk_rows;
            row.for_each(|slot, value| {
                let (category, level) = level_of[slot];
                if let Some(chunk) = chunks.get_mut(category as usize) {
                    is_list[category as usize] |= (chunk[place] != 0) | (value != 1.0);
                    chunk[place] = level;
                }
            });
            targets.push([row.label, row.weight]);
            if let Some(file) = file.as_ref().filter(|_| place + 1 == chunk_rows || number + 1 == rows) {
                for (chunk, extents) in chunks.iter_mut().zip(&mut extents) {
                    extents.push(file.append(&chunk[..=place])?);
                    chunk.fill(0);
                }
            }
            Ok(())
        })?;
        let stored = chunks.into_iter().zip(extents).map(|(chunk, extents)| match file {
            None => Stored::Memory(chunk),
            Some(_) => Stored::Disk(extents),
        });
        let is_weighted = task == Task::Classification && targets.iter().any(|&[_, weight]| weight > 1.0);
        let mut categories = Vec::new();
        for ((slots, stored), is_list) in candidates.into_iter().zip(stored).zip(is_list) {
            let category = Category { slots, stored };
            if !(is_list || is_weighted && category.is_rolled_up(&targets)?) {
                categories.push(category);
            }
        }
        Ok((!categories.is_empty()).then_some(Self { categories, targets, _lease: lease }))
    }
}

/// The slots of each field's levels, the most frequent first. A field that few rows have is left out,
/// since its indicators take less memory and time.
fn candidates(data: &Dataset) -> Vec<Vec<u32>> {
    let Some(fields) = &data.fields else { return Vec::new() };
    let mut candidates = vec![Vec::new(); fields.count];
    for (slot, member) in (0..).zip(&fields.of_slot) {
        if member.kind == FeatureKind::Level && data.counts[slot as usize] > 0 {
            candidates[member.field as usize].push(slot);
        }
    }
    let (count, rows) = (|&slot: &u32| data.counts[slot as usize], data.rows.totals().rows as u64);
    candidates
        .retain(|slots| slots.len() > 1 && slots.iter().map(count).sum::<u64>() * DENSE_RATIO as u64 >= rows);
    candidates.iter_mut().for_each(|slots| slots.sort_by_key(|slot| Reverse(count(slot))));
    candidates
}
