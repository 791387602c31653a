//! Out-of-fold target encoding, with the shrinkage of Micci-Barreca, "A Preprocessing Scheme for
//! High-Cardinality Categorical Attributes in Classification and Prediction Problems", 2001.
//!
//! Over the rows outside the fold, a level of weight `n` with `c` clicks is encoded as
//!
//! ```text
//! (c + smoothing · overall_rate) / (n + smoothing)
//! ```
//!
//! A cell is one level in one fold.

use std::sync::Arc;

use foldhash::HashMap;

use crate::text::{Text, TextMap};
use crate::{Host, Lease, Result};

/// A weight, and the part of it that clicked.
pub type Sums = [f64; 2];

fn add(total: &mut Sums, sums: Sums) {
    *total = [total[0] + sums[0], total[1] + sums[1]];
}

/// The sums of each level in each fold.
#[derive(Default)]
pub struct Cells {
    /// Each level's number, from 1.
    numbers: TextMap<u32>,
    sums: HashMap<(u32, i64), Sums>,
}

/// [`Cells`] in the order of their levels' texts, then of their folds.
#[derive(Default)]
pub struct CellList {
    pub texts: Vec<u8>,
    pub text_ends: Vec<u64>,
    /// Each cell's position among the texts.
    pub levels: Vec<u32>,
    pub folds: Vec<i64>,
    pub sums: Vec<Sums>,
}

impl Cells {
    #[inline]
    pub fn add(&mut self, level: Text, fold: i64, sums: Sums) {
        let mut number = self.numbers.len() as u32 + 1;
        self.numbers.update(level, |known| if *known == 0 { *known = number } else { number = *known });
        add(self.sums.entry((number, fold)).or_default(), sums);
    }

    /// `None` for a malformed list.
    pub fn add_list(&mut self, list: &CellList) -> Option<()> {
        for (position, &level) in list.levels.iter().enumerate() {
            let start =
                level.checked_sub(1).map_or(Some(&0), |before| list.text_ends.get(before as usize))?;
            let text = list.texts.get(*start as usize..*list.text_ends.get(level as usize)? as usize)?;
            let (fold, sums @ [weight, clicks]) = (*list.folds.get(position)?, *list.sums.get(position)?);
            (weight.is_finite() && (0.0..=weight).contains(&clicks)).then_some(())?;
            Text::with(text, |text| self.add(text, fold, sums));
        }
        Some(())
    }

    pub fn to_list(&self) -> CellList {
        let mut levels: Vec<_> = self.numbers.iter().collect();
        levels.sort_unstable();
        let (mut list, mut position_of) = (CellList::default(), vec![0; levels.len() + 1]);
        for (position, (text, number)) in (0..).zip(levels) {
            list.texts.extend_from_slice(text);
            list.text_ends.push(list.texts.len() as u64);
            position_of[number as usize] = position;
        }
        let cells =
            self.sums.iter().map(|(&(number, fold), &sums)| (position_of[number as usize], fold, sums));
        let mut cells: Vec<_> = cells.collect();
        cells.sort_unstable_by_key(|&(level, fold, _)| (level, fold));
        (list.levels, list.folds, list.sums) = cells.into_iter().collect();
        list
    }

    /// Zeros for a cell that has no rows.
    #[inline]
    pub fn get(&self, level: Text, fold: i64) -> Sums {
        self.numbers.get(level).and_then(|number| self.sums.get(&(number, fold))).copied().unwrap_or_default()
    }

    pub fn count(&self) -> usize {
        self.sums.len()
    }
}

/// [`Cells`] that are still growing, within the memory limit.
pub struct CellAccumulator {
    pub cells: Cells,
    lease: Lease,
}

impl CellAccumulator {
    pub fn new(host: Arc<dyn Host>) -> Self {
        Self { cells: Cells::default(), lease: Lease::new(host) }
    }

    /// Reserves the cells' memory, and as much again for their list.
    pub fn reserve(&mut self) -> Result<()> {
        let bytes = self.cells.numbers.bytes() + self.cells.sums.capacity() * 40;
        self.lease.require("the levels' click rates", 2 * bytes)
    }
}

/// A fitted encoding.
pub struct Rates {
    cells: Cells,
    by_level: Vec<Sums>,
    by_fold: HashMap<i64, Sums>,
    total: Sums,
    smoothing: f64,
}

impl Rates {
    pub fn new(list: &CellList, smoothing: f64) -> Option<Self> {
        let mut cells = Cells::default();
        cells.add_list(list)?;
        let (mut by_level, mut by_fold) =
            (vec![Sums::default(); cells.numbers.len() + 1], HashMap::default());
        let mut ordered: Vec<_> = cells.sums.iter().collect();
        // A fixed order, so that every process rounds the sums alike.
        ordered.sort_unstable_by_key(|(key, _)| **key);
        let mut total = Sums::default();
        for (&(number, fold), &sums) in ordered {
            add(&mut by_level[number as usize], sums);
            add(by_fold.entry(fold).or_default(), sums);
            add(&mut total, sums);
        }
        total[0].is_finite().then_some(Self { cells, by_level, by_fold, total, smoothing })
    }

    /// `None` when no row lies outside `fold`. The overall rate leaves the fold out too.
    #[inline]
    pub fn rate(&self, level: Text, fold: Option<i64>) -> Option<f64> {
        let less = |all: Sums, own: Option<&Sums>| own.map_or(all, |own| [all[0] - own[0], all[1] - own[1]]);
        let [weight, clicks] = less(self.total, fold.and_then(|fold| self.by_fold.get(&fold)));
        let overall = (weight > 0.0).then(|| clicks / weight)?;
        let number = self.cells.numbers.get(level).unwrap_or(0);
        let own = fold.and_then(|fold| self.cells.sums.get(&(number, fold)));
        let [weight, clicks] = less(self.by_level[number as usize], own);
        let rate = if weight > 0.0 {
            (clicks + self.smoothing * overall) / (weight + self.smoothing)
        } else {
            overall
        };
        Some(rate.clamp(0.0, 1.0))
    }
}
