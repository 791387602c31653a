//! Training rows with their features renumbered: only those that occur, most frequent first.
//!
//! So a solver's memory follows the data and not the buckets, and hot weights share cache lines.
//! A renumbered feature is a *slot*. Slot 0 is the intercept, which no row lists.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use parking_lot::Mutex;
use rayon::prelude::*;

use super::fields::{Fields, SlotFields};
use super::host::{Error, Lease, Result};
use super::moments::{Moments, deviations, shifts_to_zero, unit_scales};
use super::order::in_content_order;
use super::prefetch::prefetch;
pub use super::rows::INTERCEPT;
use super::rows::{Row, RowStore, unpack};

/// An index and a count.
const BYTES_PER_SLOT: usize = 12;
/// A sum of squares past this would overflow a double in the solvers.
const MAX_SQUARES: f64 = 1e280;
/// A thread gathers this many entries before it takes the lock on the sums.
const FLUSHED_ENTRIES: usize = 4096;

pub struct Dataset {
    pub rows: RowStore,
    /// The original index of each slot.
    pub indices: Vec<u32>,
    /// How many rows have each slot.
    pub counts: Vec<u64>,
    /// How many features a vector can have, whether or not they occur.
    pub size: u32,
    /// `None` for vectors that have no fields, such as hashed ones.
    pub fields: Option<Arc<SlotFields>>,
    is_shuffled: bool,
    _lease: Lease,
}

impl Dataset {
    /// Features in `also` get a slot even if no row has them.
    pub fn new(mut rows: RowStore, size: u32, also: &[u32]) -> Result<Self> {
        let found = count_features(&mut rows, size)?;
        Self::of_ranked(rows, size, rank_features(found, also))
    }

    /// With the slots given: `found` has the index and count of each from slot 1 on. It must list every
    /// index that the rows have.
    pub fn of_ranked(mut rows: RowStore, size: u32, found: Vec<(u32, u64)>) -> Result<Self> {
        let (totals, size) = (rows.totals(), size as usize);
        let (use_table, _counting) = reserve_to_count(&mut rows, size)?;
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
        rows.make_room(BYTES_PER_SLOT * indices.len())?;
        let lease = Lease::essential(rows.host(), "the feature counts", BYTES_PER_SLOT * indices.len())?;
        Ok(Self { rows, indices, counts, size: size as u32, fields: None, is_shuffled: false, _lease: lease })
    }

    /// Gives each slot the field of its index.
    pub fn with_fields(self, fields: Option<&Fields>) -> Self {
        Self { fields: fields.map(|fields| Arc::new(fields.by_slot(&self.indices))), ..self }
    }

    /// A copy of the rows whose numbers `keeps` accepts. It keeps these slots, and its
    /// `indices` are the slots themselves, so that its models score these rows directly.
    pub fn part(&self, keeps: impl Fn(usize) -> bool) -> Result<Self> {
        let lease = Lease::essential(self.rows.host(), "the feature counts", BYTES_PER_SLOT * self.slots())?;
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
        let fields = self.fields.clone();
        Ok(Self {
            rows,
            indices,
            counts,
            size: self.size,
            fields,
            is_shuffled: self.is_shuffled,
            _lease: lease,
        })
    }

    /// A data set of `rows`, which were derived from these rows and so hold slots in place of indices.
    pub fn remade(&self, rows: RowStore) -> Result<Self> {
        let mut remade = Self::new(rows, self.slots() as u32, &[])?;
        remade.fields = self.fields.as_ref().map(|fields| {
            let slots =
                std::iter::once(INTERCEPT).chain(remade.indices[1..].iter().map(|&slot| slot as usize));
            Arc::new(SlotFields {
                count: fields.count,
                of_slot: slots.map(|slot| fields.of_slot[slot]).collect(),
            })
        });
        remade.indices[1..].iter_mut().for_each(|slot| *slot = self.indices[*slot as usize]);
        Ok(Self { size: self.size, is_shuffled: self.is_shuffled, ..remade })
    }

    /// Puts the rows in a random order that depends on their content alone, and keeps passes to one
    /// thread. What is computed from them then depends on neither partitions nor threads.
    pub fn shuffle(&mut self) -> Result<()> {
        if !self.is_shuffled {
            self.rows = in_content_order(&mut self.rows)?;
            self.rows.keep_to_one_thread();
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
                if entries.len() >= FLUSHED_ENTRIES {
                    flush(entries);
                }
            }
        };
        if !self.rows.is_plain() {
            flush(&mut self.rows.fold(Vec::new, visit, Vec::extend)?);
        }
        moments.iter_mut().zip(plain).for_each(|(moments, plain)| moments.add(plain as f64, 1.0));
        let weight = self.rows.totals().weight;
        moments[INTERCEPT] = Moments { weight, sum: weight, squares: weight, ..Moments::default() };
        match moments.iter().position(|moments| moments.squares >= MAX_SQUARES) {
            Some(INTERCEPT) => {
                Err(Error::Refused("the weights are too large to sum; scale them down".to_owned()))
            }
            Some(slot) => Err(Error::Refused(format!(
                "the feature at index {} is too large to square; scale it down",
                self.indices[slot]
            ))),
            None => Ok(moments),
        }
    }

    pub fn deviations(&self, moments: &[Moments]) -> Result<Vec<f64>> {
        deviations(self.rows.totals(), &self.counts, moments, |means| self.squares_about(means))
    }

    /// See [`unit_scales`].
    pub fn unit_scales(&self, moments: &[Moments]) -> Result<Option<Vec<f64>>> {
        unit_scales(self.rows.totals(), moments, || self.deviations(moments))
    }

    /// For each slot, the weighted sum of its entries' squared distances from `means`.
    pub fn squares_about(&self, means: &[f64]) -> Result<Vec<f64>> {
        let visit = |squares: &mut Vec<f64>, _, row: Row| {
            row.for_each(|slot, value| squares[slot] += row.weight * (value - means[slot]).powi(2));
        };
        self.rows.fold(|| vec![0.0; self.slots()], visit, |total, part| add(total, &part))
    }

    /// Applies [`shifts_to_zero`], and returns them.
    pub fn shift_to_zero(&mut self, moments: &[Moments]) -> Result<Vec<f64>> {
        let shifts = shifts_to_zero(&self.counts, moments, |slots| self.least_values(slots))?;
        if !shifts.is_empty() {
            self.shift(&shifts, -1.0)?;
        }
        Ok(shifts)
    }

    /// The least value of each of the first `slots`. The intercept's is 0 if some row stores no values, and so cannot be shifted.
    pub fn least_values(&self, slots: usize) -> Result<Vec<f64>> {
        let mut least = vec![f64::INFINITY; slots];
        self.rows.try_for_each(|_, row| {
            least[INTERCEPT] = least[INTERCEPT].min(row.values.len() as f64);
            row.for_each(|slot, value| {
                least.get_mut(slot).into_iter().for_each(|least| *least = least.min(value))
            });
            Ok(())
        })?;
        Ok(least)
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

/// Each index that the rows have, in order, and how many have it.
pub fn count_features(rows: &mut RowStore, size: u32) -> Result<Vec<(u32, u64)>> {
    rows.seal();
    let (use_table, _counting) = reserve_to_count(rows, size as usize)?;
    if use_table { count_in_table(rows, size as usize) } else { count_in_map(rows) }
}

/// Adds the indices of `also`, and puts the most frequent first.
pub fn rank_features(mut found: Vec<(u32, u64)>, also: &[u32]) -> Vec<(u32, u64)> {
    let absent = |index: &&u32| found.binary_search_by_key(*index, |&(index, _)| index).is_err();
    let absent: Vec<_> = also.iter().filter(absent).map(|&index| (index, 0)).collect();
    found.extend(absent);
    found.par_sort_unstable_by_key(|&(index, count)| (Reverse(count), index));
    found
}

/// Reserves the memory for counting features, and says whether to count in a table or in a map.
fn reserve_to_count(rows: &mut RowStore, size: usize) -> Result<(bool, Lease)> {
    let totals = rows.totals();
    let use_table = size as u64 <= 4 * totals.entries && totals.rows < u32::MAX as usize;
    let bytes = if use_table { 4 * size * rows.threads() } else { 32 * totals.entries as usize };
    rows.make_room(bytes)?;
    Ok((use_table, Lease::essential(rows.host(), "the feature counts", bytes)?))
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

/// A number for each row, which the threads of a pass write concurrently.
pub struct PerRow(Vec<AtomicU64>);

impl PerRow {
    pub fn zeros(rows: usize) -> Self {
        // Most of the cost is the first touch of each memory page, which threads can share.
        Self((0..rows).into_par_iter().with_min_len(1 << 18).map(|_| AtomicU64::new(0)).collect())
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
