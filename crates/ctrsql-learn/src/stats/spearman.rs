//! Spearman's correlation. Each pair of columns is ranked anew over the rows that both have, so the
//! columns are buffered in memory.

use std::sync::Arc;

use rayon::prelude::*;

use super::correlation::{Pair, Pairs};
use super::level::float_key;
use super::memory::reserve_or_refuse;
use crate::{Error, Host, Lease, Result};

const MISSING: u32 = u32::MAX;
const TOO_LARGE: &str = "'spearman' holds its columns in memory, and they do not fit; include fewer columns, \
    sample the rows in a view with WHERE stable_random(id) < 0.1, use 'pearson'";

/// Batches of columns, in which NaN marks a missing value.
pub struct BufferedColumns {
    batches: Vec<Vec<Vec<f64>>>,
    cells: usize,
    lease: Lease,
}

impl BufferedColumns {
    pub fn new(host: &Arc<dyn Host>) -> Self {
        Self { batches: Vec::new(), cells: 0, lease: Lease::new(Arc::clone(host)) }
    }

    pub fn push(&mut self, columns: Vec<Vec<f64>>) -> Result<()> {
        self.cells += columns.iter().map(Vec::len).sum::<usize>();
        self.batches.push(columns);
        reserve_or_refuse(&mut self.lease, self.cells * size_of::<f64>(), TOO_LARGE)
    }
}

/// A column with each value replaced by its position among the distinct values.
struct DenseRanks {
    rows: Vec<u32>,
    levels: usize,
}

impl DenseRanks {
    /// Takes the column out of `parts`.
    fn take(parts: &mut [BufferedColumns], column: usize, length: usize) -> Self {
        let batches = parts.iter_mut().flat_map(|part| &mut part.batches);
        let values = batches.flat_map(|batch| std::mem::take(&mut batch[column])).enumerate();
        let mut keyed = Vec::with_capacity(length);
        keyed.extend(values.filter(|(_, value)| !value.is_nan()).map(|(row, value)| (float_key(value), row)));
        keyed.par_sort_unstable_by_key(|entry| entry.0);
        let mut dense = Self { rows: vec![MISSING; length], levels: 0 };
        for tied in keyed.chunk_by(|a, b| a.0 == b.0) {
            tied.iter().for_each(|&(_, row)| dense.rows[row] = dense.levels as u32);
            dense.levels += 1;
        }
        dense
    }

    /// Each level's mean rank among the rows in which `other` has a value too.
    fn mean_ranks(&self, other: &Self) -> Vec<f64> {
        let mut ranks = vec![0.0; self.levels];
        for (&ours, &theirs) in self.rows.iter().zip(&other.rows) {
            if ours != MISSING {
                ranks[ours as usize] += f64::from(theirs != MISSING);
            }
        }
        let mut below = 0.0;
        for rank in &mut ranks {
            let count = *rank;
            *rank = below + count / 2.0;
            below += count;
        }
        ranks
    }

    fn pair(&self, other: &Self, host: &Arc<dyn Host>) -> Result<Pair> {
        const BATCH_ROWS: usize = 4096;
        let mut lease = Lease::new(Arc::clone(host));
        lease.check_cancelled()?;
        reserve_or_refuse(&mut lease, (self.levels + other.levels) * size_of::<f64>(), TOO_LARGE)?;
        let (our_ranks, their_ranks) = (self.mean_ranks(other), other.mean_ranks(self));
        let look_up = |rows: &[u32], ranks: &[f64]| -> Vec<f64> {
            rows.iter().map(|&level| ranks.get(level as usize).copied().unwrap_or(f64::NAN)).collect()
        };
        let mut pair = Pair::default();
        for (ours, theirs) in self.rows.chunks(BATCH_ROWS).zip(other.rows.chunks(BATCH_ROWS)) {
            pair.add(&look_up(ours, &our_ranks), &look_up(theirs, &their_ranks));
        }
        Ok(pair)
    }
}

/// The moments of the ranks of every pair of the `width` columns.
pub fn ranked_pairs(host: &Arc<dyn Host>, mut parts: Vec<BufferedColumns>, width: usize) -> Result<Pairs> {
    let length = parts.iter().map(|part| part.cells).sum::<usize>() / width;
    if length >= MISSING as usize {
        return Err(Error::Refused(format!("'spearman' takes under 2^32 rows, not {length}; sample them")));
    }
    let mut sorting = Lease::new(Arc::clone(host));
    reserve_or_refuse(&mut sorting, length * size_of::<(u64, usize)>(), TOO_LARGE)?;
    let mut columns = Vec::new();
    for column in 0..width {
        sorting.check_cancelled()?;
        columns.push(DenseRanks::take(&mut parts, column, length));
    }
    drop(sorting);
    // Dense ranks take half the room of the values that they replace.
    parts.iter_mut().for_each(|part| part.lease.shrink(part.lease.bytes() / 2));
    let positions: Vec<(usize, usize)> = (0..width).flat_map(|a| (0..=a).map(move |b| (a, b))).collect();
    let pairs: Result<_> = positions.par_iter().map(|&(a, b)| columns[a].pair(&columns[b], host)).collect();
    Ok(Pairs(pairs?))
}
