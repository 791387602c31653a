//! Random orders of the training rows, in which each row's statistics come from the rows before it.
//!
//! Some rows give each other's labels away (see [`crate::holdout`]): copies of one row, and the clicks
//! and the other impressions of one row of a rolled-up log. They form a *group*, whose rows do not see
//! one another. Any other row is a group by itself.

use rayon::prelude::*;

use crate::Result;
use crate::dataset::Dataset;
use crate::holdout::Holdout;
use crate::learner::Task;
use crate::order::{Draws, feature_hash};
use crate::random::mix;

/// Marks a row that is in the same group as the one before it. There are under 2^31 rows.
const SAME_GROUP: u32 = 1 << 31;

pub struct Order(Vec<u32>);

impl Order {
    /// What [`Self::draw`] needs besides the orders.
    pub const SCRATCH_BYTES_PER_ROW: usize = 24;

    /// Orders of the first `rows` rows, which are shuffled already.
    pub fn draw(data: &Dataset, task: Task, rows: usize, count: usize, seed: u64) -> Result<Vec<Self>> {
        let holdout = Holdout::new(&data.rows, task, None)?;
        let groups = if holdout.splits_rows() {
            let mut hashes = Draws::of_hashes(&data.rows, |row| feature_hash(row, 0))?.of_row;
            hashes.truncate(rows);
            pairs(hashes)
        } else if holdout.has_copies() {
            holdout.draws(&data.rows)?.of_row
        } else if count > 1 {
            (0..rows as u64).map(mix).collect()
        } else {
            // The rows' own order reads memory in sequence. The seed says where it starts.
            let start = (mix(seed) % rows as u64) as u32;
            return Ok(vec![Self((start..rows as u32).chain(0..start).collect())]);
        };
        Ok((0..count).map(|order| Self::of_groups(&groups[..rows], mix(mix(seed) ^ order as u64))).collect())
    }

    /// Rows with equal `groups` are a group.
    pub fn of_groups(groups: &[u64], seed: u64) -> Self {
        let mut draws: Vec<(u64, u32)> =
            groups.iter().zip(0..).map(|(group, row)| (mix(group ^ seed), row)).collect();
        draws.par_sort_unstable();
        let mut last = None;
        let mark =
            |&(draw, row): &(u64, u32)| if last.replace(draw) == Some(draw) { row | SAME_GROUP } else { row };
        Self(draws.iter().map(mark).collect())
    }

    /// Each group's rows, in order.
    #[inline]
    pub fn groups(&self) -> impl Iterator<Item = impl ExactSizeIterator<Item = usize> + Clone> {
        let groups = self.0.chunk_by(|_, next| next & SAME_GROUP != 0);
        groups.map(|group| group.iter().map(|row| (row & !SAME_GROUP) as usize))
    }
}

/// Leaves a hash shared only where two rows have it. More rows than that are separate observations.
fn pairs(mut hashes: Vec<u64>) -> Vec<u64> {
    let mut rows: Vec<u32> = (0..hashes.len() as u32).collect();
    rows.par_sort_unstable_by_key(|&row| hashes[row as usize]);
    let crowds =
        rows.chunk_by(|&a, &b| hashes[a as usize] == hashes[b as usize]).filter(|same| same.len() > 2);
    for row in crowds.flatten().copied().collect::<Vec<u32>>() {
        hashes[row as usize] = mix(row.into());
    }
    hashes
}
