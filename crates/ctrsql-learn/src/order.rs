//! Orders of rows that depend on their content, and not on how they arrived.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::host::{Error, Lease, Need, Result};
use super::random::{Random, mix};
use super::rows::{Row, RowStore, rows_in};

/// Rows are put in order in runs of at least this size, where memory allows.
const RUN_BYTES: usize = 32 << 20;
/// Each run costs a pass over the rows, so more than this is refused as too little memory.
const MAX_RUNS: usize = 256;
/// So many passes cost no more than dealing the rows to parts first.
const MOST_QUICK_RUNS: usize = 4;
/// Each part may have a file open.
const MAX_PARTS: usize = 32;

pub fn feature_hash(row: &Row, seed: u64) -> u64 {
    let values = xxh3_64_with_seed(bytemuck::cast_slice(row.values), seed);
    xxh3_64_with_seed(bytemuck::cast_slice(row.indices), values)
}

pub fn target_hash(row: &Row) -> u64 {
    mix(row.label.to_bits()) ^ row.weight.to_bits()
}

/// Random bits for each row that depend on its content, and not on where the row stands.
pub struct Draws {
    pub of_row: Vec<u64>,
    _lease: Lease,
}

impl Draws {
    pub const BYTES_PER_ROW: usize = 16;

    /// A different draw for each row, even for identical ones.
    pub fn new(rows: &RowStore) -> Result<Self> {
        Self::numbering_repeats(rows, |row| feature_hash(row, target_hash(row)), |_| 1)
    }

    /// Each row's hash as its draw.
    pub fn of_hashes(rows: &RowStore, hash: impl Fn(&Row) -> u64 + Sync) -> Result<Self> {
        let bytes = Self::BYTES_PER_ROW * rows.totals().rows;
        let lease = Lease::essential(rows.host(), "the choice of held-out rows", bytes)?;
        let visit = |hashes: &mut Vec<u64>, _, row: Row| hashes.push(hash(&row));
        Ok(Self { of_row: rows.fold(Vec::new, visit, |hashes, part| hashes.extend(part))?, _lease: lease })
    }

    /// Numbers the rows that have the same hash, and gives a new draw to every `run(hash)` of them.
    pub fn numbering_repeats(
        rows: &RowStore,
        hash: impl Fn(&Row) -> u64 + Sync,
        run: impl Fn(u64) -> u64,
    ) -> Result<Self> {
        let mut draws = Self::of_hashes(rows, hash)?;
        let (keys, mask) = sorted_keys(&draws.of_row);
        for same in keys.chunk_by(|a, b| a & !mask == b & !mask) {
            let hash = same[0] & !mask;
            let run = run(hash);
            for (repeat, key) in (0..).zip(same) {
                draws.of_row[(key & mask) as usize] = mix(mix(hash) ^ (repeat / run));
            }
        }
        Ok(draws)
    }

    /// The rows' numbers, by rising draw.
    pub fn order(&self) -> Vec<u64> {
        let (mut keys, mask) = sorted_keys(&self.of_row);
        keys.iter_mut().for_each(|key| *key &= mask);
        keys
    }
}

/// The values in order, each with its position in the low bits that the mask covers.
fn sorted_keys(values: &[u64]) -> (Vec<u64>, u64) {
    let mask = values.len().next_power_of_two() as u64 - 1;
    let mut keys: Vec<u64> =
        values.iter().zip(0..).map(|(value, position)| value & !mask | position).collect();
    keys.par_sort_unstable();
    for ties in keys.chunk_by_mut(|a, b| a & !mask == b & !mask).filter(|ties| ties.len() > 1) {
        ties.sort_unstable_by_key(|key| values[(key & mask) as usize]);
    }
    (keys, mask)
}

/// The rows by rising draw. It may leave `rows` empty.
pub fn in_content_order(rows: &mut RowStore) -> Result<RowStore> {
    let (count, bytes) = (rows.totals().rows, rows.bytes());
    rows.make_room(Draws::BYTES_PER_ROW * count + (bytes / MOST_QUICK_RUNS).min(RUN_BYTES))?;
    let mut draws = Draws::new(rows)?;
    for (position, number) in (0..).zip(draws.order()) {
        draws.of_row[number as usize] = position;
    }
    let mut ordered = rows.sibling();
    let has_room = Lease::new(Arc::clone(rows.host())).try_grow(bytes / MOST_QUICK_RUNS, Need::Spillable);
    match if has_room { 1 } else { bytes.div_ceil(RUN_BYTES).min(MAX_PARTS) } {
        0 | 1 => append_in_order(rows, &draws.of_row, &mut ordered)?,
        parts => {
            for (part, positions) in deal(std::mem::replace(rows, ordered.sibling()), &draws.of_row, parts)? {
                append_in_order(&part, &positions, &mut ordered)?;
            }
            // Learners go on to make copies of the rows, and a copy cannot make these leave the memory.
            ordered.make_room(bytes)?;
        }
    }
    ordered.seal();
    Ok(ordered)
}

/// Deals the rows to parts by ranges of their positions, and gives their positions within each part.
fn deal(rows: RowStore, positions: &[u64], parts: usize) -> Result<Vec<(RowStore, Vec<u64>)>> {
    let part_rows = positions.len().div_ceil(parts);
    let mut parts: Vec<_> = (0..parts).map(|_| (rows.sibling(), Vec::with_capacity(part_rows))).collect();
    rows.try_for_each(|number, row| {
        let (part, own) = &mut parts[positions[number] as usize / part_rows];
        own.push(positions[number] % part_rows as u64);
        part.push(row)
    })?;
    parts.iter_mut().for_each(|(part, _)| part.seal());
    Ok(parts)
}

/// Makes a pass over the rows for each run of positions that fits in memory.
fn append_in_order(rows: &RowStore, positions: &[u64], ordered: &mut RowStore) -> Result<()> {
    let (count, bytes) = (rows.totals().rows, rows.bytes());
    let mut runs = bytes.div_ceil(RUN_BYTES).clamp(1, MOST_QUICK_RUNS);
    let mut lease = Lease::new(Arc::clone(rows.host()));
    while !lease.try_grow(bytes / runs, Need::Essential) {
        if runs >= MAX_RUNS {
            return Err(Error::OutOfMemory { what: "shuffling the rows", bytes: bytes / runs });
        }
        runs *= 2;
    }
    let run_rows = count.div_ceil(runs).max(1);
    let (mut run, mut buffer) = (Vec::with_capacity(bytes / runs / 4 * 101 / 100), Vec::new());
    for first in (0..count).step_by(run_rows) {
        let mut starts = vec![0; run_rows.min(count - first)];
        run.clear();
        for page in rows.pages() {
            rows.check_cancelled()?;
            let mut words = page.load(&mut buffer)?;
            for &position in &positions[page.first_row..][..page.rows] {
                let before = words;
                Row::take(&mut words);
                if let Some(start) = starts.get_mut((position as usize).wrapping_sub(first)) {
                    *start = run.len();
                    run.extend_from_slice(&before[..before.len() - words.len()]);
                }
            }
        }
        starts.iter().try_for_each(|&start| ordered.push(Row::take(&mut &run[start..])))?;
    }
    Ok(())
}

/// Visits the rows with these numbers: in order, or with `random` in a new order each time.
pub fn visit_rows(
    rows: &RowStore,
    numbers: Range<usize>,
    mut random: Option<&mut Random>,
    mut visit: impl FnMut(usize, &Row),
) -> Result<()> {
    let mut pages: Vec<_> = rows.pages().iter().collect();
    pages.retain(|page| page.first_row < numbers.end && numbers.start < page.first_row + page.rows);
    if let Some(random) = &mut random {
        random.shuffle(&mut pages);
    }
    let mut buffer = Vec::new();
    for page in pages {
        rows.check_cancelled()?;
        let mut here = Vec::with_capacity(page.rows);
        here.extend((page.first_row..).zip(rows_in(page.load(&mut buffer)?)));
        here.retain(|(number, _)| numbers.contains(number));
        if let Some(random) = &mut random {
            random.shuffle(&mut here);
        }
        here.iter().for_each(|(number, row)| visit(*number, row));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::spilling_host;

    #[test]
    fn dealt_rows_come_out_at_their_positions() {
        let mut positions: Vec<u64> = (0..1000).collect();
        Random::new(1).shuffle(&mut positions);
        let mut rows = RowStore::new(spilling_host());
        positions.iter().for_each(|&position| rows.push(Row::bare(position as f64, 1.0)).unwrap());
        rows.seal();
        let mut ordered = rows.sibling();
        for (part, positions) in deal(rows, &positions, 3).unwrap() {
            append_in_order(&part, &positions, &mut ordered).unwrap();
        }
        let words = ordered.to_words().unwrap();
        assert!(rows_in(&words).map(|row| row.label).eq((0..1000).map(f64::from)));
    }
}
