//! The rows as bins: row by row for histograms, and feature by feature for splitting. Both stay sparse.
//! The inputs that come from categories are dense, and are stored by column only.

use std::ops::Range;

use rayon::prelude::*;

use super::bins::{Feature, features};
use super::categories::{BINS, Encoded, InputColumn};
use super::options::TreeOptions;
use crate::dataset::Dataset;
use crate::rows::{Page, Totals, rows_in};
use crate::{Error, Lease, Result};

/// A feature that is in one row of this many is stored densely. That takes a byte a row against 5 bytes
/// an entry, and is quicker to partition.
pub const DENSE_RATIO: usize = 12;
/// The pages of rows that are binned in parallel, which bounds the temporary memory.
const BATCH_PAGES: usize = 256;
/// Keeps the squares of sums of gradients far from overflow.
const MAX_TOTAL_WEIGHT: f64 = 1e50;

/// Each row's offsets in a histogram, one row after another.
pub enum BinOffsets {
    Narrow(Vec<u16>),
    Wide(Vec<u32>),
}

pub enum Column {
    Dense(Vec<u8>),
    /// The rows that are outside the bin of 0, and their bins.
    Sparse(Vec<u32>, Vec<u8>),
}

/// A split's *candidates* are numbered: first the features, and then the inputs.
pub struct Matrix {
    pub features: Vec<Feature>,
    pub offsets: BinOffsets,
    /// Where each row begins among the offsets, and where the last ends.
    pub starts: Vec<usize>,
    pub columns: Vec<Column>,
    pub inputs: Vec<InputColumn>,
    pub labels: Vec<f64>,
    pub weights: Vec<f64>,
    pub is_weighted: bool,
    pub lease: Lease,
}

pub fn check_size(data: &Dataset) -> Result<()> {
    let Totals { rows, weight, .. } = data.rows.totals();
    if rows > i32::MAX as usize || weight > MAX_TOTAL_WEIGHT {
        return Err(Error::Refused(format!(
            "there are {rows} rows of weight {weight:e}, and trees take up to 2^31 rows of weight {MAX_TOTAL_WEIGHT:e}; sample the rows, or scale the weights down"
        )));
    }
    Ok(())
}

impl Matrix {
    /// Also reserves `bytes_per_row` for the learner, and takes the columns of `encoded`.
    pub fn new(
        data: &mut Dataset,
        tree_options: &TreeOptions,
        min_leaf: f64,
        bytes_per_row: usize,
        encoded: Option<&mut Encoded>,
    ) -> Result<Self> {
        check_size(data)?;
        let rows = data.rows.totals().rows;
        let (inputs, is_replaced) = encoded.map_or((Vec::new(), &[][..]), |encoded| {
            (std::mem::take(&mut encoded.columns), &encoded.is_replaced)
        });
        data.shuffle()?;
        let features = features(data, tree_options.max_bins, min_leaf, is_replaced)?;
        let bins = features.last().map_or(0, |last| last.span().end);
        let counts: Vec<usize> = features.iter().map(|feature| data.counts[feature.slot] as usize).collect();
        let (entries, is_narrow) = (counts.iter().sum::<usize>(), bins <= usize::from(u16::MAX));
        let is_dense = |count: usize| count * DENSE_RATIO >= rows;
        let column_bytes: usize =
            counts.iter().map(|&count| 160 + if is_dense(count) { rows } else { 5 * count }).sum();
        let bytes =
            entries * if is_narrow { 2 } else { 4 } + column_bytes + (24 + bytes_per_row) * rows + 12 * bins;
        let column = |&count: &usize, feature: &Feature| match is_dense(count) {
            true => Column::Dense(vec![feature.zero as u8; rows]),
            false => Column::Sparse(Vec::with_capacity(count), Vec::with_capacity(count)),
        };
        let mut matrix = Self {
            lease: data.reserve_for("the binned rows", bytes)?,
            offsets: if is_narrow {
                BinOffsets::Narrow(Vec::with_capacity(entries))
            } else {
                BinOffsets::Wide(Vec::with_capacity(entries))
            },
            starts: Vec::with_capacity(rows + 1),
            columns: counts.iter().zip(&features).map(|(count, feature)| column(count, feature)).collect(),
            labels: Vec::with_capacity(rows),
            weights: Vec::with_capacity(rows),
            is_weighted: false,
            features,
            inputs,
        };
        matrix.fill(data)?;
        matrix.is_weighted = matrix.weights.iter().any(|&weight| weight != 1.0);
        Ok(matrix)
    }

    /// The size of a histogram: the features' bins, and then [`BINS`] for each input.
    pub fn bins(&self) -> usize {
        self.feature_bins() + BINS * self.inputs.len()
    }

    pub fn feature_bins(&self) -> usize {
        self.features.last().map_or(0, |last| last.span().end)
    }

    /// The input that a candidate is, unless it is a feature.
    #[inline]
    pub fn input(&self, candidate: usize) -> Option<&InputColumn> {
        self.inputs.get(candidate.checked_sub(self.features.len())?)
    }

    /// A candidate's part of a histogram.
    #[inline]
    pub fn span(&self, candidate: usize) -> Range<usize> {
        self.features.get(candidate).map(Feature::span).unwrap_or_else(|| {
            let first = self.feature_bins() + BINS * (candidate - self.features.len());
            first..first + BINS
        })
    }

    fn fill(&mut self, data: &Dataset) -> Result<()> {
        let mut feature_of = vec![None; self.features.last().map_or(0, |last| last.slot + 1)];
        let mut owners = Vec::with_capacity(self.feature_bins());
        for (number, feature) in (0u32..).zip(&self.features) {
            feature_of[feature.slot] = Some(feature);
            owners.extend(feature.span().map(|offset| (number, feature.bin_at(offset))));
        }
        let bin_page = |page: &Page| {
            let (mut offsets, mut rows, mut buffer) = (Vec::new(), Vec::with_capacity(page.rows), Vec::new());
            for row in rows_in(page.load(&mut buffer)?) {
                let before = offsets.len();
                row.for_each(|slot, value| {
                    if let Some(Some(feature)) = feature_of.get(slot)
                        && let Some(offset) = feature.offset_of(value)
                    {
                        offsets.push(offset as u32);
                    }
                });
                rows.push((before..offsets.len(), row.label, row.weight));
            }
            Result::Ok((offsets, rows))
        };
        let (columns, owners) = (&mut self.columns[..], &owners[..]);
        self.starts.push(0);
        for pages in data.rows.pages().chunks(BATCH_PAGES) {
            data.rows.check_cancelled()?;
            for (offsets, rows) in pages.par_iter().map(bin_page).collect::<Result<Vec<_>>>()? {
                match &mut self.offsets {
                    BinOffsets::Narrow(all) => all.extend(offsets.iter().map(|&offset| offset as u16)),
                    BinOffsets::Wide(all) => all.extend_from_slice(&offsets),
                }
                for (span, label, weight) in rows {
                    let row = self.labels.len();
                    self.starts.push(self.starts[row] + span.len());
                    self.labels.push(label);
                    self.weights.push(weight);
                    for &offset in &offsets[span] {
                        let (feature, bin) = owners[offset as usize];
                        match &mut columns[feature as usize] {
                            Column::Dense(bins) => bins[row] = bin,
                            Column::Sparse(rows, bins) => {
                                rows.push(row as u32);
                                bins.push(bin);
                            }
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Moves the ascending `rows` whose bins go left to the front, and the others into `right`, each
    /// still ascending. Returns how many went left.
    pub fn partition(
        &self,
        feature: usize,
        order: usize,
        goes_left: &[bool; 256],
        rows: &mut [u32],
        right: &mut [u32],
    ) -> usize {
        if let Some(input) = self.input(feature) {
            return partition_dense(input.bins(order), goes_left, rows, right);
        }
        let (mut done, mut left) = (0, 0);
        match &self.columns[feature] {
            Column::Dense(bins) => return partition_dense(bins, goes_left, rows, right),
            Column::Sparse(listed, bins) => {
                let (zero_goes_left, mut cursor) = (goes_left[self.features[feature].zero], 0);
                while done < rows.len() {
                    cursor += rows_before(&listed[cursor..], rows[done]);
                    let next = listed.get(cursor).copied().unwrap_or(u32::MAX);
                    let is_listed = next == rows[done];
                    let run = if is_listed { 1 } else { rows_before(&rows[done..], next) };
                    if if is_listed { goes_left[usize::from(bins[cursor])] } else { zero_goes_left } {
                        rows.copy_within(done..done + run, left);
                        left += run;
                    } else {
                        right[done - left..][..run].copy_from_slice(&rows[done..][..run]);
                    }
                    done += run;
                }
            }
        }
        left
    }
}

fn partition_dense(bins: &[u8], goes_left: &[bool; 256], rows: &mut [u32], right: &mut [u32]) -> usize {
    let (mut done, mut left) = (0, 0);
    // Writing each row to both sides avoids a branch that cannot be predicted.
    while done < rows.len() {
        let row = rows[done];
        (rows[left], right[done - left]) = (row, row);
        left += goes_left[bins[row as usize] as usize] as usize;
        done += 1;
    }
    left
}

/// How many of the ascending `rows` are below `row`. It is an exponential search, so quickest when they are few.
#[inline(always)]
fn rows_before(rows: &[u32], row: u32) -> usize {
    let (mut passed, mut stride) = (0, 16);
    while passed + stride < rows.len() && rows[passed + stride] < row {
        passed += stride;
        stride *= 2;
    }
    let near = &rows[passed..rows.len().min(passed + stride)];
    passed + near.partition_point(|&other| other < row)
}
