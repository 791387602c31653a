//! Finds label leakage: features that are known only once the label is.

use std::ops::ControlFlow::{Break, Continue};

use foldhash::HashMap;

use super::scan::scan;
use crate::Result;
use crate::rows::{Row, RowStore};

/// Enough for hundreds of clicks at a rate of 0.1%, and read in some tens of milliseconds.
const SCANNED_ENTRIES: u64 = 1 << 24;
/// A pattern in fewer rows of a class than this may be chance.
const MIN_CLASS_ROWS: usize = 20;
/// Candidates come from the first rows of each class: this many, or fewer if the rows are long.
const CANDIDATE_ROWS: usize = 1000;
const CANDIDATE_ENTRIES: usize = 1 << 18;
/// A leak need not cover its class, as a purchase follows only some clicks. It must cover this share.
const MIN_COVERAGE: f64 = 0.2;
/// The share of exceptions that is put down to hash collisions.
const EXCEPTIONS: f64 = 0.02;

/// The part of a row's weight that has the label 0, and the part that has the label 1.
fn class_weights(row: &Row) -> [f64; 2] {
    [row.weight * (1.0 - row.label), row.weight * row.label]
}

/// `None` for a rate.
fn class_of(row: &Row) -> Option<usize> {
    (row.label.fract() == 0.0).then_some(row.label as usize)
}

fn rare_class(rows: &RowStore) -> usize {
    usize::from(2.0 * rows.totals().clicks <= rows.totals().weight)
}

/// The entries that are neither 0 nor missing.
fn for_each_present(row: &Row, mut visit: impl FnMut(u32, f64)) {
    row.for_each(|index, value| {
        if value != 0.0 && !value.is_nan() {
            visit(index as u32, value);
        }
    });
}

/// A feature's values in the first rows of one class.
struct Range {
    rows: usize,
    least: f64,
    greatest: f64,
}

struct Candidate {
    range: Range,
    /// The weight of the other class's rows with a value of at least `least`, and of at most `greatest`.
    overlap: [f64; 2],
    allowed_overlap: f64,
}

/// The features that only one class has, or whose values in one class are all beyond the other's.
///
/// In the commoner class, a feature must be in nearly every row: many honest ones never see a click.
pub fn leaking_features(rows: &RowStore) -> Result<Vec<u32>> {
    let mut ranges: [HashMap<u32, Range>; 2] = Default::default();
    let (mut seen, mut entries, mut weights) = ([0; 2], [0; 2], [0.0; 2]);
    scan(rows, SCANNED_ENTRIES, |row| {
        let Some(class) = class_of(row) else { return Continue(()) };
        weights[class] += row.weight;
        if seen[class] < MIN_CLASS_ROWS
            || (seen[class] < CANDIDATE_ROWS && entries[class] < CANDIDATE_ENTRIES)
        {
            seen[class] += 1;
            entries[class] += row.indices.len();
            for_each_present(row, |index, value| {
                let range =
                    ranges[class].entry(index).or_insert(Range { rows: 0, least: value, greatest: value });
                *range = Range {
                    rows: range.rows + 1,
                    least: range.least.min(value),
                    greatest: range.greatest.max(value),
                };
            });
        }
        Continue(())
    })?;
    if seen[0].min(seen[1]) < MIN_CLASS_ROWS {
        return Ok(Vec::new());
    }
    let mut leaks = Vec::new();
    for (class, ranges) in ranges.into_iter().enumerate() {
        let min_coverage = if class == rare_class(rows) { MIN_COVERAGE } else { 1.0 - EXCEPTIONS };
        let candidate = |(index, range): (u32, Range)| {
            let coverage = range.rows as f64 / seen[class] as f64;
            let allowed_overlap = EXCEPTIONS * (coverage * weights[class]).min(weights[1 - class]);
            (range.rows >= MIN_CLASS_ROWS && coverage >= min_coverage)
                .then_some((index, Candidate { range, overlap: [0.0; 2], allowed_overlap }))
        };
        let mut candidates: HashMap<u32, Candidate> = ranges.into_iter().filter_map(candidate).collect();
        scan(rows, SCANNED_ENTRIES, |row| {
            let weight = class_weights(row)[1 - class];
            if weight > 0.0 {
                for_each_present(row, |index, value| {
                    let Some(Candidate { range, overlap, allowed_overlap }) = candidates.get_mut(&index)
                    else {
                        return;
                    };
                    overlap[0] += if value >= range.least { weight } else { 0.0 };
                    overlap[1] += if value <= range.greatest { weight } else { 0.0 };
                    if overlap[0].min(overlap[1]) > *allowed_overlap {
                        candidates.remove(&index);
                    }
                });
            }
            if candidates.is_empty() { Break(()) } else { Continue(()) }
        })?;
        leaks.extend(candidates.into_keys());
    }
    leaks.sort_unstable();
    leaks.dedup();
    Ok(leaks)
}

/// The columns whose levels occur in the rarer class and hardly ever in the other, as the times of
/// purchases do. Each column is given by the indices of some of its levels.
pub fn columns_in_rare_class_only(rows: &RowStore, columns: &[&[u32]]) -> Result<Vec<usize>> {
    /// A bit filter in front of the map spares most entries a lookup.
    const FILTER_BITS: usize = 1 << 18;
    /// Levels that only the rarer class has must outnumber the others by this much. For an honest
    /// column of unique values the ratio is the odds of that class, which are at most 1.
    const MIN_RATIO: usize = 3;

    let mut counts: HashMap<u32, [usize; 2]> =
        columns.concat().into_iter().map(|index| (index, [0; 2])).collect();
    if counts.is_empty() {
        return Ok(Vec::new());
    }
    let mut filter = vec![0u64; FILTER_BITS / 64];
    let bit = |index: u32| (index as usize % FILTER_BITS / 64, 1 << (index % 64));
    counts.keys().map(|&index| bit(index)).for_each(|(word, mask)| filter[word] |= mask);
    let (rare, mut scanned) = (rare_class(rows), 0usize);
    scan(rows, SCANNED_ENTRIES, |row| {
        // Honest columns soon have too many levels in the commoner class, which ends the scan early.
        let is_cleared = |levels: &&[u32]| {
            (MIN_RATIO + 1) * levels.iter().filter(|index| counts[index][1 - rare] > 0).count() > levels.len()
        };
        scanned += 1;
        if scanned >= CANDIDATE_ROWS && scanned.is_power_of_two() && columns.iter().all(is_cleared) {
            return Break(());
        }
        for index in row.indices.iter().filter(|&&index| filter[bit(index).0] & bit(index).1 != 0) {
            if let Some(counts) = counts.get_mut(index) {
                (0..2).for_each(|class| counts[class] += usize::from(class_weights(row)[class] > 0.0));
            }
        }
        Continue(())
    })?;
    let leaks = |column: &usize| {
        let levels = || columns[*column].iter().map(|index| counts[index]);
        let exclusive = || levels().filter(|counts| counts[rare] > 0 && counts[1 - rare] == 0);
        exclusive().map(|counts| counts[rare]).sum::<usize>() >= MIN_CLASS_ROWS
            && exclusive().count() >= MIN_RATIO * levels().filter(|counts| counts[1 - rare] > 0).count()
    };
    Ok((0..columns.len()).filter(leaks).collect())
}

/// Whether the rows of one class have more entries than those of the other. Some column is then
/// present for one class only, even if each of its levels occurs just once.
pub fn entry_counts_separate_classes(rows: &RowStore) -> Result<bool> {
    let mut histogram: Vec<[usize; 2]> = Vec::new();
    scan(rows, SCANNED_ENTRIES, |row| {
        histogram.resize(histogram.len().max(row.indices.len() + 1), [0; 2]);
        (0..2).for_each(|class| {
            histogram[row.indices.len()][class] += usize::from(class_weights(row)[class] > 0.0)
        });
        Continue(())
    })?;
    let totals = [0, 1].map(|class| histogram.iter().map(|counts| counts[class]).sum::<usize>());
    let mut shorter = [0.0; 2];
    let separates = |counts: &[usize; 2]| {
        (0..2).for_each(|class| shorter[class] += counts[class] as f64 / totals[class] as f64);
        (shorter[0] - shorter[1]).abs() >= 1.0 - EXCEPTIONS
    };
    Ok(totals[0].min(totals[1]) >= MIN_CLASS_ROWS && histogram.iter().any(separates))
}
