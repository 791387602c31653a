//! Training rows with their features renumbered: only those that occur, most frequent first.
//!
//! So a solver's memory follows the data and not the buckets, and hot weights share cache lines.
//! A renumbered feature is a *slot*. Slot 0 is the intercept, which no row lists.

use std::cmp::Reverse;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use parking_lot::Mutex;
use rayon::prelude::*;

use super::host::{Error, Lease, Result};
use super::order::in_content_order;
use super::prefetch::prefetch;
use super::rows::{Row, RowStore, unpack};

pub const INTERCEPT: usize = 0;

/// Weighted sums over the rows that have a feature.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moments {
    pub weight: f64,
    pub sum: f64,
    pub squares: f64,
}

impl Moments {
    fn add(&mut self, weight: f64, value: f64) {
        self.weight += weight;
        self.sum += weight * value;
        self.squares += weight * value * value;
    }

    /// The mean square of the feature's values; 1 for a category.
    pub fn scale_squared(&self) -> f64 {
        if self.squares > 0.0 { self.squares / self.weight } else { 1.0 }
    }
}

pub struct Dataset {
    pub rows: RowStore,
    /// The original index of each slot.
    pub indices: Vec<u32>,
    /// How many rows have each slot.
    pub counts: Vec<u64>,
    /// How many features a vector can have, whether or not they occur.
    pub size: u32,
    is_shuffled: bool,
    _lease: Lease,
}

impl Dataset {
    /// Features in `also` get a slot even if no row has them.
    pub fn new(mut rows: RowStore, size: u32, also: &[u32]) -> Result<Self> {
        rows.seal();
        let totals = rows.totals();
        let (size, lanes) = (size as usize, rows.lanes());
        let use_table = size as u64 <= 4 * totals.entries && totals.rows < u32::MAX as usize;
        let counting_bytes = if use_table { 4 * size * lanes } else { 32 * totals.entries as usize };
        rows.make_room(counting_bytes)?;
        let _counting = Lease::essential(rows.host(), "the feature counts", counting_bytes)?;
        let mut found = if use_table { count_in_table(&rows, size)? } else { count_in_map(&rows)? };
        let absent = |index: &&u32| found.binary_search_by_key(*index, |&(index, _)| index).is_err();
        let absent: Vec<_> = also.iter().filter(absent).map(|&index| (index, 0)).collect();
        found.extend(absent);
        found.par_sort_unstable_by_key(|&(index, count)| (Reverse(count), index));
        let slots = found.iter().zip(1u32..).map(|(&(index, _), slot)| (index, slot));
        if use_table {
            let mut slot_of = vec![0; size];
            slots.for_each(|(index, slot)| slot_of[index as usize] = slot);
            rows.rewrite(|indices, _| {
                indices.iter_mut().for_each(|index| *index = slot_of[*index as usize])
            })?;
        } else {
            let slot_of: HashMap<u32, u32> = slots.collect();
            rows.rewrite(|indices, _| indices.iter_mut().for_each(|index| *index = slot_of[index]))?;
        }
        let (indices, counts) = std::iter::once((u32::MAX, totals.rows as u64)).chain(found).unzip();
        let indices: Vec<u32> = indices;
        rows.make_room(12 * indices.len())?;
        let lease = Lease::essential(rows.host(), "the feature counts", 12 * indices.len())?;
        Ok(Self { rows, indices, counts, size: size as u32, is_shuffled: false, _lease: lease })
    }

    /// A copy of the rows whose numbers `keeps` accepts. The slots stay, and stand as its indices too.
    pub fn part(&self, keeps: impl Fn(usize) -> bool) -> Result<Self> {
        let lease = Lease::essential(self.rows.host(), "the feature counts", 12 * self.slots())?;
        let (mut rows, mut counts) = (self.rows.sibling(), self.counts.clone());
        self.rows.try_for_each(|number, row| {
            if keeps(number) {
                return rows.push(row);
            }
            counts[INTERCEPT] -= 1;
            row.indices.iter().for_each(|&slot| counts[slot as usize] -= 1);
            Ok(())
        })?;
        rows.seal();
        let indices = (0..self.slots() as u32).collect();
        Ok(Self { rows, indices, counts, size: self.size, is_shuffled: self.is_shuffled, _lease: lease })
    }

    /// Puts the rows in a random order that depends on their content alone, and keeps passes to one
    /// thread. What is computed from them then depends on neither partitions nor threads.
    pub fn shuffle(&mut self) -> Result<()> {
        if !self.is_shuffled {
            self.rows = in_content_order(&mut self.rows)?;
            self.rows.keep_to_one_lane();
            self.is_shuffled = true;
        }
        Ok(())
    }

    /// How many features are in at least `rows` rows. They have the slots from 1 on.
    pub fn features_in(&self, rows: u64) -> usize {
        self.counts[1..].iter().filter(|&&count| count >= rows).count()
    }

    pub fn slots(&self) -> usize {
        self.indices.len()
    }

    /// Reserves a solver's working memory, moving rows to disk if that is what it takes.
    pub fn reserve(&mut self, bytes_per_row: usize, bytes_per_slot: usize) -> Result<Lease> {
        let bytes = bytes_per_row * self.rows.totals().rows + bytes_per_slot * self.slots();
        self.reserve_for("the solver's state", bytes)
    }

    pub fn reserve_for(&mut self, what: &'static str, bytes: usize) -> Result<Lease> {
        self.rows.make_room(bytes)?;
        Lease::essential(self.rows.host(), what, bytes)
    }

    /// The index of a feature that every click has and no other row, among rows enough to rule out chance.
    pub fn giveaway(&self) -> Result<Option<u32>> {
        let totals = self.rows.totals();
        if totals.clicks.min(totals.weight - totals.clicks) < 20.0 {
            return Ok(None);
        }
        let matches_clicks = |&slot: &usize| self.counts[slot] as f64 == totals.clicks;
        let mut suspects: Vec<u32> =
            (1..self.slots()).filter(matches_clicks).map(|slot| slot as u32).collect();
        if !suspects.is_empty() {
            self.rows.try_for_each(|_, row| {
                suspects.retain(|slot| row.indices.contains(slot) == (row.label == 1.0));
                Ok(())
            })?;
        }
        Ok(suspects.first().map(|&slot| self.indices[slot as usize]))
    }

    pub fn moments(&self) -> Result<Vec<Moments>> {
        let mut moments = vec![Moments::default(); self.slots()];
        let mut plain = self.counts.clone();
        // The counts already cover the commonest rows, of weight 1 with every value 1.
        let totals = Mutex::new((&mut moments, &mut plain));
        let flush = |entries: &mut Vec<(usize, f64, f64)>| {
            let (moments, plain) = &mut *totals.lock();
            for (slot, weight, value) in entries.drain(..) {
                plain[slot] -= 1;
                moments[slot].add(weight, value);
            }
        };
        let visit = |entries: &mut Vec<_>, _, row: Row| {
            if row.weight != 1.0 || !row.values.is_empty() {
                row.for_each(|slot, value| entries.push((slot, row.weight, value)));
                if entries.len() >= 4096 {
                    flush(entries);
                }
            }
        };
        flush(&mut self.rows.fold(Vec::new, visit, Vec::extend)?);
        moments.iter_mut().zip(plain).for_each(|(moments, plain)| moments.add(plain as f64, 1.0));
        let weight = self.rows.totals().weight;
        moments[INTERCEPT] = Moments { weight, sum: weight, squares: weight };
        match moments.iter().position(|moments| moments.squares >= 1e280) {
            Some(slot) => Err(Error::Refused(format!(
                "the feature at index {} is too large to square; scale it down",
                self.indices[slot]
            ))),
            None => Ok(moments),
        }
    }

    /// Each feature's sample standard deviation, with weights as frequencies.
    pub fn deviations(&self, moments: &[Moments]) -> Result<Vec<f64>> {
        let totals = self.rows.totals();
        let means: Vec<f64> = moments.iter().map(|moments| moments.sum / totals.weight).collect();
        let visit = |squares: &mut Vec<f64>, _, row: Row| {
            row.for_each(|slot, value| squares[slot] += row.weight * (value - means[slot]).powi(2));
        };
        let squares = self.rows.fold(|| vec![0.0; self.slots()], visit, |total, part| add(total, &part))?;
        // Weights that sum to 1 or less leave no degree of freedom to give up.
        let freedom = if totals.weight > 1.0 { totals.weight - 1.0 } else { totals.weight };
        let deviation = |slot: usize| {
            let everywhere = self.counts[slot] == totals.rows as u64;
            let absent = if everywhere { 0.0 } else { (totals.weight - moments[slot].weight).max(0.0) };
            let deviation = ((squares[slot] + absent * means[slot].powi(2)) / freedom).sqrt();
            let is_rounding_noise = deviation <= 1e-12 * means[slot].abs();
            if is_rounding_noise { 0.0 } else { deviation }
        };
        Ok((0..self.slots()).map(deviation).collect())
    }

    /// Moves features that sit far from zero, such as timestamps, next to it, and returns the
    /// shifts. Unshifted, doubles cannot tell such a feature from the intercept.
    pub fn shift_to_zero(&mut self, moments: &[Moments]) -> Result<Vec<f64>> {
        let is_far = |slot: usize| {
            let Moments { weight, sum, squares } = moments[slot];
            self.counts[slot] == self.counts[INTERCEPT] && sum * sum > 0.99 * squares * weight
        };
        let everywhere = self.counts.iter().take_while(|&&count| count == self.counts[INTERCEPT]).count();
        if !(1..everywhere).any(|slot| is_far(slot) && moments[slot].sum != moments[slot].weight) {
            return Ok(Vec::new());
        }
        // A value of the feature itself, unlike its mean, leaves a constant at exactly zero.
        let mut shifts = vec![f64::INFINITY; everywhere];
        let mut every_row_has_values = true;
        self.rows.try_for_each(|_, row| {
            every_row_has_values &= !row.values.is_empty();
            row.for_each(|slot, value| {
                shifts.get_mut(slot).into_iter().for_each(|least| *least = least.min(value))
            });
            Ok(())
        })?;
        if !every_row_has_values {
            return Ok(Vec::new());
        }
        (0..everywhere)
            .filter(|&slot| slot == INTERCEPT || !is_far(slot))
            .for_each(|slot| shifts[slot] = 0.0);
        self.shift(&shifts, -1.0)?;
        Ok(shifts)
    }

    /// Adds `sign` times its shift to each value of the first slots.
    pub fn shift(&mut self, shifts: &[f64], sign: f64) -> Result<()> {
        self.rows.rewrite(|slots, values| {
            for (&slot, value) in slots.iter().zip(values) {
                *value = bytemuck::cast(unpack(*value) + sign * shifts.get(slot as usize).unwrap_or(&0.0));
            }
        })
    }
}

fn count_in_table(rows: &RowStore, size: usize) -> Result<Vec<(u32, u64)>> {
    let counts = rows.fold(
        || vec![0u32; size],
        |counts, _, row| row.indices.iter().for_each(|&index| counts[index as usize] += 1),
        |total, part| total.iter_mut().zip(part).for_each(|(total, part)| *total += part),
    )?;
    Ok((0..)
        .zip(counts)
        .filter(|&(_, count)| count > 0)
        .map(|(index, count)| (index, count.into()))
        .collect())
}

fn count_in_map(rows: &RowStore) -> Result<Vec<(u32, u64)>> {
    let counts = rows.fold(
        HashMap::<u32, u64>::default,
        |counts, _, row| row.indices.iter().for_each(|&index| *counts.entry(index).or_default() += 1),
        |total, part| part.into_iter().for_each(|(index, count)| *total.entry(index).or_default() += count),
    )?;
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_unstable();
    Ok(counts)
}

pub fn add(total: &mut [f64], part: &[f64]) {
    total.iter_mut().zip(part).for_each(|(total, part)| *total += part);
}

/// A number for each row, which the lanes of a pass write side by side.
pub struct PerRow(Vec<AtomicU64>);

impl PerRow {
    pub fn zeros(rows: usize) -> Self {
        Self((0..rows).map(|_| AtomicU64::new(0)).collect())
    }

    #[inline(always)]
    pub fn prefetch(&self, rows: std::ops::Range<usize>) {
        [rows.start, rows.start.midpoint(rows.end), rows.end - 1]
            .into_iter()
            .for_each(|row| prefetch(&self.0, row));
    }

    #[inline(always)]
    pub fn get(&self, row: usize) -> f64 {
        f64::from_bits(self.0[row].load(Ordering::Relaxed))
    }

    #[inline(always)]
    pub fn set(&self, row: usize, value: f64) {
        self.0[row].store(value.to_bits(), Ordering::Relaxed);
    }
}
