//! Training rows, packed into pages that stay in memory while they fit and go to disk after.
//!
//! A row is a run of 32-bit words: a header, the label and weight unless the header implies them,
//! the indices, and the values unless all are 1. So a row of categories costs 4 bytes an entry.

use std::sync::Arc;

use rayon::prelude::*;

use super::host::{Host, Lease, Need, Result};
use super::prefetch::prefetch_each;
use super::spill::{Extent, SpillFile};

/// The rows that are spilled, read back and dealt to a thread together.
pub const PAGE_ROWS: usize = 256;
/// The rows that a shuffled pass visits together, to keep memory reads in long runs.
pub const BLOCK_ROWS: usize = 16;
/// It keeps the offsets within a page below 2^32.
pub const MAX_ROW_ENTRIES: usize = 1 << 20;

/// Below this many entries a pass is too short to be worth sharing among threads.
const ENTRIES_PER_THREAD: u64 = 1 << 19;

const NO_TABLE: &[()] = &[];

// The flags in a row's header. The bits above them count its entries.
const CLICKED: u32 = 1;
const HAS_TARGET: u32 = 2;
const HAS_VALUES: u32 = 4;
const FLAG_BITS: u32 = 3;

/// A double at 4-byte alignment.
pub type Packed = [u32; 2];

#[inline(always)]
pub fn unpack(packed: Packed) -> f64 {
    bytemuck::cast(packed)
}

/// The index that stands for the intercept once features are renumbered; see [`crate::dataset`].
pub const INTERCEPT: usize = 0;

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub indices: &'a [u32],
    /// Empty when every value is 1.
    pub values: &'a [Packed],
    pub label: f64,
    pub weight: f64,
}

impl<'a> Row<'a> {
    /// A row with no entries.
    #[inline(always)]
    pub fn bare(label: f64, weight: f64) -> Self {
        Self { indices: &[], values: &[], label, weight }
    }

    /// Decodes the row at the start of `words`, and moves `words` past it.
    #[inline(always)]
    pub fn take(words: &mut &'a [u32]) -> Self {
        let header = words[0];
        let entries = (header >> FLAG_BITS) as usize;
        let (label, weight, rest) = if header & HAS_TARGET == 0 {
            (f64::from(header & CLICKED), 1.0, &words[1..])
        } else {
            (unpack([words[1], words[2]]), unpack([words[3], words[4]]), &words[5..])
        };
        let (indices, rest) = rest.split_at(entries);
        let (values, rest) = rest.split_at(if header & HAS_VALUES == 0 { 0 } else { 2 * entries });
        *words = rest;
        Self { indices, values: values.as_chunks().0, label, weight }
    }

    /// Calls `visit` with each entry's index and value.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(usize, f64)) {
        if self.values.is_empty() {
            self.indices.iter().for_each(|&index| visit(index as usize, 1.0));
        } else {
            let entries = self.indices.iter().zip(self.values);
            entries.for_each(|(&index, &value)| visit(index as usize, unpack(value)));
        }
    }

    /// The sum of each value times `weight(index)`.
    #[inline(always)]
    pub fn dot(&self, weight: impl Fn(usize) -> f64) -> f64 {
        // Separate sums, because each addition would wait for the one before.
        let mut sums = [0.0; 4];
        if self.values.is_empty() {
            let (fours, rest) = self.indices.as_chunks::<4>();
            for four in fours {
                (0..4).for_each(|lane| sums[lane] += weight(four[lane] as usize));
            }
            rest.iter().for_each(|&index| sums[0] += weight(index as usize));
        } else {
            self.for_each(|index, value| sums[0] += value * weight(index));
        }
        (sums[0] + sums[1]) + (sums[2] + sums[3])
    }
}

pub fn rows_in(mut words: &[u32]) -> impl Iterator<Item = Row<'_>> {
    std::iter::from_fn(move || (!words.is_empty()).then(|| Row::take(&mut words)))
}

enum Words {
    Memory(Vec<u32>),
    Disk(Extent),
}

pub struct Page {
    words: Words,
    length: usize,
    pub rows: usize,
    /// The number of the page's first row in the store.
    pub first_row: usize,
    /// Where each block begins among the words.
    pub block_starts: [u32; PAGE_ROWS / BLOCK_ROWS],
}

impl Page {
    /// The page's words, read into `buffer` if they are on disk.
    pub fn load<'a>(&'a self, buffer: &'a mut Vec<u32>) -> Result<&'a [u32]> {
        match &self.words {
            Words::Memory(words) => Ok(words),
            Words::Disk(extent) => {
                extent.read(buffer)?;
                Ok(buffer)
            }
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub rows: usize,
    pub entries: u64,
    pub weight: f64,
    /// The sum of label times weight.
    pub clicks: f64,
}

pub struct RowStore {
    pages: Vec<Page>,
    open: Vec<u32>,
    open_rows: usize,
    open_block_starts: [u32; PAGE_ROWS / BLOCK_ROWS],
    totals: Totals,
    spill: Option<Arc<SpillFile>>,
    has_one_thread: bool,
    is_plain: bool,
    lease: Lease,
}

impl RowStore {
    pub fn new(host: Arc<dyn Host>) -> Self {
        Self {
            pages: Vec::new(),
            open: Vec::new(),
            open_rows: 0,
            open_block_starts: Default::default(),
            totals: Totals::default(),
            spill: None,
            has_one_thread: false,
            is_plain: true,
            lease: Lease::new(host),
        }
    }

    /// An empty store with the same host and thread limit.
    pub fn sibling(&self) -> Self {
        Self { has_one_thread: self.has_one_thread, ..Self::new(Arc::clone(self.host())) }
    }

    /// Keeps each pass to one thread, so that its sums do not depend on how many there are.
    pub fn keep_to_one_thread(&mut self) {
        self.has_one_thread = true;
    }

    /// The size of the rows, in memory or on disk.
    pub fn bytes(&self) -> usize {
        4 * (self.open.len() + self.pages.iter().map(|page| page.length).sum::<usize>())
    }

    pub fn host(&self) -> &Arc<dyn Host> {
        self.lease.host()
    }

    pub fn check_cancelled(&self) -> Result<()> {
        self.lease.check_cancelled()
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// Whether every row has a weight of 1, and every value is 1.
    pub fn is_plain(&self) -> bool {
        self.is_plain
    }

    /// The memory in use that the host has not been told of.
    pub fn unreserved_bytes(&self) -> usize {
        self.open.capacity() * 4
    }

    /// Adds a row of at most [`MAX_ROW_ENTRIES`] entries.
    #[inline]
    pub fn push(&mut self, row: Row) -> Result<()> {
        if self.open_rows.is_multiple_of(BLOCK_ROWS) {
            self.open_block_starts[self.open_rows / BLOCK_ROWS] = self.open.len() as u32;
        }
        let header =
            (row.indices.len() as u32) << FLAG_BITS | if row.values.is_empty() { 0 } else { HAS_VALUES };
        if row.weight == 1.0 && ((row.label == 0.0) | (row.label == 1.0)) {
            self.open.push(header | row.label as u32);
        } else {
            self.open.push(header | HAS_TARGET);
            self.open.extend_from_slice(bytemuck::cast_slice(&[row.label, row.weight]));
        }
        self.open.extend_from_slice(row.indices);
        self.open.extend_from_slice(row.values.as_flattened());
        self.open_rows += 1;
        self.is_plain &= row.weight == 1.0 && row.values.is_empty();
        self.totals.rows += 1;
        self.totals.entries += row.indices.len() as u64;
        self.totals.weight += row.weight;
        self.totals.clicks += row.weight * row.label;
        if self.open_rows == PAGE_ROWS { self.close_page() } else { Ok(()) }
    }

    fn close_page(&mut self) -> Result<()> {
        let words = if self.lease.try_grow(size_of_val(&*self.open), Need::Spillable) {
            Words::Memory(self.open.clone())
        } else {
            let file = match &self.spill {
                Some(file) => file,
                None => self.spill.insert(SpillFile::new()?),
            };
            Words::Disk(file.append(&self.open)?)
        };
        self.add_page(Page {
            words,
            length: self.open.len(),
            rows: self.open_rows,
            first_row: 0,
            block_starts: self.open_block_starts,
        });
        self.open.clear();
        self.open_rows = 0;
        Ok(())
    }

    fn add_page(&mut self, page: Page) {
        let first_row = self.pages.last().map_or(0, |last| last.first_row + last.rows);
        self.pages.push(Page { first_row, ..page });
    }

    /// Takes over another store's rows without copying its pages.
    pub fn absorb(&mut self, other: Self) -> Result<()> {
        let Totals { rows, entries, weight, clicks } = self.totals;
        other.pages.into_iter().for_each(|page| self.add_page(page));
        rows_in(&other.open).try_for_each(|row| self.push(row))?;
        self.lease.absorb(other.lease);
        self.is_plain &= other.is_plain;
        self.totals = Totals {
            rows: rows + other.totals.rows,
            entries: entries + other.totals.entries,
            weight: weight + other.totals.weight,
            clicks: clicks + other.totals.clicks,
        };
        Ok(())
    }

    /// Makes the last rows a page, so that the passes below see them.
    pub fn seal(&mut self) {
        if self.open_rows > 0 {
            let (words, rows) = (std::mem::take(&mut self.open), std::mem::take(&mut self.open_rows));
            self.add_page(Page {
                length: words.len(),
                words: Words::Memory(words),
                rows,
                first_row: 0,
                block_starts: self.open_block_starts,
            });
        }
    }

    /// Moves pages to disk until `bytes` of essential memory can be had.
    pub fn make_room(&mut self, bytes: usize) -> Result<()> {
        let mut file = None;
        let mut probe = Lease::new(Arc::clone(self.lease.host()));
        for page in &mut self.pages {
            if probe.try_grow(bytes, Need::Essential) {
                break;
            }
            if let Words::Memory(words) = &page.words {
                let file = match &file {
                    Some(file) => file,
                    None => file.insert(SpillFile::new()?),
                };
                self.lease.shrink(size_of_val(&**words));
                page.words = Words::Disk(file.append(words)?);
            }
        }
        Ok(())
    }

    pub fn pages(&self) -> &[Page] {
        &self.pages
    }

    /// How many threads a pass is shared among.
    pub fn threads(&self) -> usize {
        let worthwhile = (self.totals.entries + self.totals.rows as u64) / ENTRIES_PER_THREAD;
        if worthwhile < 2 || self.has_one_thread {
            1
        } else {
            rayon::current_num_threads().min(worthwhile as usize)
        }
    }

    fn pages_per_thread(&self) -> usize {
        self.pages.len().div_ceil(self.threads()).max(1)
    }

    #[inline(always)]
    fn visit_pages<T>(
        &self,
        pages: &[Page],
        table: &[T],
        mut visit: impl FnMut(usize, Row) -> Result<()>,
    ) -> Result<()> {
        let mut buffer = Vec::new();
        for page in pages {
            self.check_cancelled()?;
            let mut words = page.load(&mut buffer)?;
            for number in page.first_row..page.first_row + page.rows {
                let row = Row::take(&mut words);
                if size_of::<T>() > 0 && !words.is_empty() {
                    prefetch_each(table, Row::take(&mut { words }).indices);
                }
                visit(number, row)?;
            }
        }
        Ok(())
    }

    /// Visits each row, with its number, in order.
    pub fn try_for_each(&self, visit: impl FnMut(usize, Row) -> Result<()>) -> Result<()> {
        self.visit_pages(&self.pages, NO_TABLE, visit)
    }

    /// Visits each row, with its number. Each thread folds its rows into a state of its own.
    pub fn fold<S: Send>(
        &self,
        start: impl Fn() -> S + Sync,
        visit: impl Fn(&mut S, usize, Row) + Sync,
        merge: impl FnMut(&mut S, S),
    ) -> Result<S> {
        self.fold_ahead(NO_TABLE, start, visit, merge)
    }

    /// [`Self::fold`] for a visit that reads `table` at the row's indices, which are fetched ahead.
    pub fn fold_ahead<T: Sync, S: Send>(
        &self,
        table: &[T],
        start: impl Fn() -> S + Sync,
        visit: impl Fn(&mut S, usize, Row) + Sync,
        mut merge: impl FnMut(&mut S, S),
    ) -> Result<S> {
        let fold_pages = |pages: &[Page]| {
            let mut state = start();
            self.visit_pages(pages, table, |number, row| {
                visit(&mut state, number, row);
                Ok(())
            })?;
            Ok(state)
        };
        let states: Result<Vec<S>> = self.pages.par_chunks(self.pages_per_thread()).map(fold_pages).collect();
        let mut states = states?.into_iter();
        let mut total = states.next().unwrap_or_else(&start);
        states.for_each(|state| merge(&mut total, state));
        Ok(total)
    }

    /// Changes each row's indices and values in place.
    pub fn rewrite(&mut self, change: impl Fn(&mut [u32], &mut [Packed]) + Sync) -> Result<()> {
        let change_all = |mut words: &mut [u32]| {
            while !words.is_empty() {
                let mut after = &*words;
                let row = Row::take(&mut after);
                let (entries, value_words, length) =
                    (row.indices.len(), 2 * row.values.len(), words.len() - after.len());
                let (row_words, rest) = words.split_at_mut(length);
                let (indices, values) = row_words[length - entries - value_words..].split_at_mut(entries);
                change(indices, values.as_chunks_mut().0);
                words = rest;
            }
        };
        let pages_per_thread = self.pages_per_thread();
        self.pages.par_chunks_mut(pages_per_thread).try_for_each(|pages| {
            let mut buffer = Vec::new();
            for page in pages {
                self.lease.check_cancelled()?;
                match &mut page.words {
                    Words::Memory(words) => change_all(words),
                    Words::Disk(extent) => {
                        extent.read(&mut buffer)?;
                        change_all(&mut buffer);
                        extent.overwrite(&buffer)?;
                    }
                }
            }
            Ok(())
        })
    }

    /// Every row's words, for [`rows_in`] to read in another process.
    pub fn to_words(&self) -> Result<Vec<u32>> {
        let (mut words, mut buffer) = (Vec::new(), Vec::new());
        for page in &self.pages {
            words.extend_from_slice(page.load(&mut buffer)?);
        }
        words.extend_from_slice(&self.open);
        Ok(words)
    }
}
