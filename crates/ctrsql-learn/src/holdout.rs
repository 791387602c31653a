//! How rows are divided between training and validation: by `l2: 'auto'`, early stopping and `tune`.
//!
//! Each row gets a random *draw* from a hash of its content, so the division does not depend on the
//! rows' order. Two kinds of log need more:
//!
//! - Copies of a row get the same draw, and so stay on one side ([`crate::repeats`]).
//! - The impressions of a rolled-up row are dealt to both sides ([`crate::rolled_up`]).

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::Result;
use crate::learner::Task;
use crate::order::{Draws, feature_hash, target_hash};
use crate::random::{Random, mix, unit};
use crate::repeats::{Repeats, class_of};
use crate::rolled_up::{Impressions, counts_classes, is_rolled_up};
use crate::rows::{Row, RowStore};

pub struct Holdout<'a> {
    repeats: Repeats,
    is_rolled_up: bool,
    scales: Option<&'a [f64]>,
    indices: Option<&'a [u32]>,
}

impl<'a> Holdout<'a> {
    /// What [`Self::draws`] needs.
    pub const BYTES_PER_ROW: usize = Draws::BYTES_PER_ROW;

    /// With each feature's scale in `scales`, the division does not depend on the features' units.
    pub fn new(rows: &RowStore, task: Task, scales: Option<&'a [f64]>) -> Result<Self> {
        let is_rolled_up = match task {
            Task::Classification => is_rolled_up(rows)?,
            Task::Multiclass => counts_classes(rows)?,
            Task::Regression => false,
        };
        let repeats = Repeats::detect(rows, is_rolled_up, |row| scaled_hash(row, scales, 0))?;
        Ok(Self { repeats, is_rolled_up, scales, indices: None })
    }

    /// For rows that hold slots: gives each slot's index. Copies then draw as one row of their summed
    /// weight does, although they rank the slots differently.
    pub fn with_indices(self, indices: &'a [u32]) -> Self {
        Self { indices: Some(indices), ..self }
    }

    pub fn has_copies(&self) -> bool {
        self.repeats != Repeats::Independent
    }

    /// Whether each row's impressions are to be dealt one by one, with its draw as the seed.
    pub fn splits_rows(&self) -> bool {
        self.is_rolled_up && self.repeats != Repeats::Copies
    }

    pub fn draws(&self, rows: &RowStore) -> Result<Draws> {
        let content = |row: &Row| scaled_hash(row, self.scales, target_hash(row));
        match self.repeats {
            Repeats::Independent => Draws::numbering_repeats(rows, content, |_| 1),
            // The class rides in the top bit of the hash.
            Repeats::Multiples(factors) => Draws::numbering_repeats(
                rows,
                |row| (class_of(row) as u64) << 63 | content(row) >> 1,
                |hash| factors[(hash >> 63) as usize],
            ),
            Repeats::Copies => Draws::of_hashes(rows, |row| self.group_hash(row)),
        }
    }

    fn group_hash(&self, row: &Row) -> u64 {
        let mut sum = 0u64;
        row.for_each(|slot, value| {
            let index = self.indices.map_or(slot as u64, |indices| indices[slot].into());
            let value = self
                .scales
                .map_or(value.to_bits(), |scales| ((value / scales[slot]) as f32).to_bits().into());
            sum = sum.wrapping_add(mix(mix(index) ^ value));
        });
        mix(sum)
    }
}

fn scaled_hash(row: &Row, scales: Option<&[f64]>, seed: u64) -> u64 {
    let Some(scales) = scales else { return feature_hash(row, seed) };
    let mut values = seed;
    row.for_each(|slot, value| {
        // Single precision drops the last digits, which a change of unit disturbs.
        let scaled = (value / scales[slot]) as f32;
        if scaled != 1.0 {
            values = values.wrapping_add(mix((slot as u64) << 32 | u64::from(scaled.to_bits())));
        }
    });
    xxh3_64_with_seed(bytemuck::cast_slice(row.indices), values)
}

/// About this share of a classifier's rows.
pub fn sample(rows: &mut RowStore, share: f64) -> Result<RowStore> {
    rows.seal();
    rows.make_room(Holdout::BYTES_PER_ROW * rows.totals().rows)?;
    let holdout = Holdout::new(rows, Task::Classification, None)?;
    let (draws, mut sample) = (holdout.draws(rows)?, rows.sibling());
    // Mixed once more, so that a later draw within the sample does not repeat this one.
    rows.try_for_each(|number, row| match mix(draws.of_row[number]) {
        draw if holdout.splits_rows() => {
            Impressions::of(&row).take(share, &mut Random::new(draw)).push(row, &mut sample)
        }
        draw if unit(draw) < share => sample.push(row),
        _ => Ok(()),
    })?;
    Ok(sample)
}
