//! The rows to be clustered, and parallel passes over them.

use parking_lot::Mutex;
use rayon::prelude::*;

use super::centers::{Centers, Nearest, Point};
use super::fixed_point::{Scale, Sum};
use crate::dataset::Dataset;
use crate::prefetch::prefetch;
use crate::rows::{PAGE_ROWS, Page, Row, RowStore};
use crate::{Error, Lease, Result};

/// Past this, a squared distance times a weight could overflow.
const LARGEST_VALUE: f64 = 1e100;
/// Fewer pages than this are not worth handing to another thread.
const PAGES_PER_TASK: usize = 8;

/// How many features the rows have, and how many of those are [dense](super::centers).
#[derive(Clone, Copy)]
pub struct Shape {
    pub features: usize,
    pub dense: usize,
}

impl Shape {
    pub fn of(data: &Dataset) -> Self {
        Self { features: data.slots() - 1, dense: data.features_in(data.rows.totals().rows as u64 / 2 + 1) }
    }

    /// The memory of a fit of `k` centers: their sums, and the old, new and best centers.
    pub fn bytes(self, k: usize) -> usize {
        (size_of::<Sum>() + 3 * size_of::<f64>()) * k * (self.features + 1)
    }
}

pub struct Points<'a> {
    pub rows: &'a RowStore,
    pub shape: Shape,
    /// Where each row begins in its page.
    offsets: Vec<u32>,
    /// For each slot's weighted values. Slot 0 is for the weights.
    scales: Vec<Scale>,
    /// For weighted squared distances.
    pub loss_scale: Scale,
    _lease: Lease,
}

/// One page of a pass. It is read from disk only if a row is asked for.
pub struct PageRows<'a> {
    page: &'a Page,
    offsets: &'a [u32],
    buffer: &'a mut Vec<u32>,
}

/// A page in memory.
pub struct Loaded<'a> {
    words: &'a [u32],
    offsets: &'a [u32],
}

impl<'a> PageRows<'a> {
    pub fn first_row(&self) -> usize {
        self.page.first_row
    }

    pub fn load(self) -> Result<Loaded<'a>> {
        Ok(Loaded { words: self.page.load(self.buffer)?, offsets: self.offsets })
    }
}

impl<'a> Loaded<'a> {
    #[inline(always)]
    pub fn row(&self, number: usize) -> Row<'a> {
        Row::take(&mut &self.words[self.offsets[number] as usize..])
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'a>> {
        (0..self.offsets.len()).map(|number| self.row(number))
    }

    /// Asks for the first four cache lines of a row.
    #[inline(always)]
    pub fn prefetch(&self, number: usize) {
        (0..4).for_each(|line| prefetch(self.words, self.offsets[number] as usize + 16 * line));
    }
}

impl<'a> Points<'a> {
    /// For each row: its offset, and the most that a pass keeps about it.
    pub const BYTES_PER_ROW: usize = 4 + 24;

    pub fn new(rows: &'a RowStore, shape: Shape) -> Result<Self> {
        let (count, slots) = (rows.totals().rows, shape.features + 1);
        let bytes = Self::BYTES_PER_ROW * count + (16 + 16 * rows.threads()) * slots;
        let lease = Lease::essential(rows.host(), "the rows' clusters", bytes)?;
        let mut offsets = vec![0; rows.pages().len() * PAGE_ROWS];
        let pages_per_thread = rows.pages().len().div_ceil(rows.threads()).max(1);
        let parts = rows
            .pages()
            .par_chunks(pages_per_thread)
            .zip(offsets.par_chunks_mut(pages_per_thread * PAGE_ROWS));
        let widen = |range: &mut [f64; 2], [low, high]: [f64; 2]| {
            *range =
                [if low < range[0] { low } else { range[0] }, if high > range[1] { high } else { range[1] }];
        };
        let ranges_of = |(pages, offsets): (&[Page], &mut [u32])| {
            let (mut ranges, mut buffer) = (vec![[f64::INFINITY, f64::NEG_INFINITY]; slots], Vec::new());
            for (page, offsets) in pages.iter().zip(offsets.chunks_mut(PAGE_ROWS)) {
                rows.check_cancelled()?;
                let all = page.load(&mut buffer)?;
                let mut words = all;
                for offset in &mut offsets[..page.rows] {
                    *offset = (all.len() - words.len()) as u32;
                    let row = Row::take(&mut words);
                    widen(&mut ranges[0], [row.weight; 2]);
                    row.for_each(|slot, value| widen(&mut ranges[slot], [value; 2]));
                }
            }
            Ok(ranges)
        };
        let mut ranges = vec![[0.0; 2]; slots];
        for part in parts.map(ranges_of).collect::<Result<Vec<_>>>()? {
            ranges.iter_mut().zip(part).for_each(|(range, part)| widen(range, part));
        }
        if ranges.as_flattened().iter().any(|end| end.abs() > LARGEST_VALUE) {
            return Err(Error::Refused(format!(
                "a value or a weight is past the limit of {LARGEST_VALUE:e}; scale it down"
            )));
        }
        let heaviest = std::mem::replace(&mut ranges[0], [1.0; 2])[1];
        let diameter: f64 = ranges.iter().map(|[low, high]| (high - low).powi(2)).sum();
        Ok(Self {
            rows,
            shape,
            offsets,
            scales: ranges.iter().map(|[low, high]| Scale::new(heaviest * high.max(-low), count)).collect(),
            loss_scale: Scale::new(heaviest * diameter, count),
            _lease: lease,
        })
    }

    /// A value for each row, in runs of [`PAGE_ROWS`] for the pages.
    pub fn per_row<S: Clone>(&self, value: S) -> Vec<S> {
        match self.rows.pages() {
            [only] => vec![value; only.rows],
            _ => vec![value; self.offsets.len()],
        }
    }

    /// Visits the pages in parallel, each with its part of a [`Self::per_row`], and gives their results in order.
    pub fn map_pages<S: Send, R: Send>(
        &self,
        states: &mut [S],
        visit: impl Fn(PageRows, &mut [S], &mut Point) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let pages = self.rows.pages().par_iter().zip(self.offsets.par_chunks(PAGE_ROWS));
        let pages = pages.zip(states.par_chunks_mut(PAGE_ROWS)).with_min_len(PAGES_PER_TASK);
        pages
            .map_init(<(Vec<u32>, Point)>::default, |(buffer, point), ((page, offsets), states)| {
                self.rows.check_cancelled()?;
                visit(
                    PageRows { page, offsets: &offsets[..page.rows], buffer },
                    &mut states[..page.rows],
                    point,
                )
            })
            .collect()
    }

    /// The weighted mean of each group of rows, and its weight.
    pub fn means(
        &self,
        groups: usize,
        group_of: impl Fn(&Row) -> usize + Sync,
    ) -> Result<(Centers, Vec<f64>)> {
        let visit = |sums: &mut Sums, _, row: Row| sums.add(self, &row, group_of(&row), 1.0);
        let merge = |total: &mut Sums, part: Sums| {
            total.sums.iter_mut().zip(part.sums).for_each(|(total, part)| total.add(part));
        };
        let sums = self.rows.fold(|| Sums::new(self, groups), visit, merge)?;
        let weights = sums.weights(self);
        Ok((sums.means(self, &weights, |_, _| 0.0), weights))
    }

    /// For each of `groups`, the sums of the `N` numbers that `terms` gives for its rows, from their distances.
    /// The first number is a weight, and the others are weighted squared distances.
    pub fn totals<const N: usize>(
        &self,
        centers: &Centers,
        terms: impl Fn(&Row, &[f64]) -> (usize, [f64; N]) + Sync,
    ) -> Result<Vec<[f64; N]>> {
        let scale = |column: usize| if column == 0 { self.scales[0] } else { self.loss_scale };
        let totals = Mutex::new(vec![[Sum::default(); N]; centers.count()]);
        self.map_pages(&mut self.per_row(()), |page, _, point| {
            let rows = page.load()?;
            let found: Vec<_> = rows.rows().map(|row| terms(&row, centers.distances(&row, point))).collect();
            let mut totals = totals.lock();
            for (group, numbers) in found {
                (0..N).for_each(|column| totals[group][column].add(scale(column).term(numbers[column])));
            }
            Ok(())
        })?;
        let values = |sums: [Sum; N]| std::array::from_fn(|column| scale(column).value(sums[column]));
        Ok(totals.into_inner().into_iter().map(values).collect())
    }

    /// The weight and the loss of each center's nearest rows.
    pub fn weights_and_losses(&self, centers: &Centers) -> Result<Vec<[f64; 2]>> {
        self.totals(centers, |row, distances| {
            let Nearest { cluster, distance, .. } = Nearest::among(distances);
            (cluster, [row.weight, row.weight * distance])
        })
    }

    pub fn weight_scale(&self) -> Scale {
        self.scales[0]
    }
}

/// The weighted sum of each cluster's rows.
pub struct Sums {
    clusters: usize,
    /// For each slot in turn, its sum in each cluster. Slot 0 holds the weights.
    sums: Vec<Sum>,
}

impl Sums {
    pub fn new(points: &Points, clusters: usize) -> Self {
        Self { clusters, sums: vec![Sum::default(); clusters * points.scales.len()] }
    }

    /// Adds a row to a cluster, or with a `sign` of -1 takes it out.
    #[inline(always)]
    pub fn add(&mut self, points: &Points, row: &Row, cluster: usize, sign: f64) {
        let weight = sign * row.weight;
        self.sums[cluster].add(points.scales[0].term(weight));
        row.for_each(|slot, value| {
            self.sums[slot * self.clusters + cluster].add(points.scales[slot].term(weight * value));
        });
    }

    pub fn weights(&self, points: &Points) -> Vec<f64> {
        self.sums[..self.clusters].iter().map(|&sum| points.scales[0].value(sum)).collect()
    }

    /// An empty cluster takes its values from `fallback(feature, cluster)`.
    pub fn means(&self, points: &Points, weights: &[f64], fallback: impl Fn(usize, usize) -> f64) -> Centers {
        let Shape { features, dense } = points.shape;
        Centers::from_fn(self.clusters, features, dense, |feature, cluster| match weights[cluster] {
            0.0 => fallback(feature, cluster),
            weight => {
                points.scales[feature + 1].value(self.sums[(feature + 1) * self.clusters + cluster]) / weight
            }
        })
    }
}
