//! What one pass over a log keeps: a sample of its rows for each label, and of each column's levels.
//!
//! Both are bottom-k samples of content hashes, so memory is bounded and the result is the same for
//! any order of rows and any split among threads. Sampling each label apart keeps rare clicks in view.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::bottom_k::BottomK;
use super::column::{ColumnSample, Level};

/// Joins the cells of a sampled row. An empty cell is missing.
pub const CELL_SEPARATOR: char = '\0';

/// The cells sampled for one label: a few megabytes, whatever the number of columns.
const SAMPLED_CELLS: usize = 1 << 19;
/// The least and most rows sampled for one label. The most fixes a quantile to within 0.4%.
const SAMPLED_ROWS: (usize, usize) = (256, 16_384);
/// The levels sampled over all columns.
const SAMPLED_LEVELS: usize = 1 << 18;
/// The least and most levels sampled for one column. The most counts its levels to within 3%.
const LEVELS_PER_COLUMN: (usize, usize) = (128, 1024);
/// Room for two classes in several spellings, and NULL. With more labels, all rows share one sample.
const MAX_STRATA: usize = 8;
/// Twice the levels sampled for a column, and small enough for the first-level cache.
const REMEMBERED_LEVELS: usize = 2048;

#[derive(Serialize, Deserialize)]
struct SampledRow {
    cells: Box<str>,
    copies: u64,
}

/// The rows that have one label.
#[derive(Serialize, Deserialize)]
struct Stratum {
    rows: u64,
    sample: BottomK<SampledRow>,
}

impl Stratum {
    fn merge(&mut self, other: Self) {
        self.rows += other.rows;
        self.sample.merge(other.sample, |known, row| known.copies += row.copies);
    }
}

/// The least and greatest hash of the rows that have a level. They differ if two different rows have it.
type RowHashes = (u64, u64);

fn widen(known: &mut RowHashes, other: RowHashes) {
    *known = (known.0.min(other.0), known.1.max(other.1));
}

#[derive(Serialize, Deserialize)]
pub struct LogSketch {
    levels: Vec<BottomK<RowHashes>>,
    /// By the hash of the label, or under 0 once pooled.
    strata: BTreeMap<u64, Stratum>,
    is_pooled: bool,
}

impl LogSketch {
    pub fn new(columns: usize) -> Self {
        let k = (SAMPLED_LEVELS / columns.max(1)).clamp(LEVELS_PER_COLUMN.0, LEVELS_PER_COLUMN.1);
        Self {
            levels: (0..columns).map(|_| BottomK::new(k)).collect(),
            strata: BTreeMap::new(),
            is_pooled: false,
        }
    }

    pub fn rows(&self) -> u64 {
        self.strata.values().map(|stratum| stratum.rows).sum()
    }

    /// Records that the row with `row_hash` has the level with `level_hash` in `column`.
    #[inline]
    pub fn add_level(&mut self, column: usize, level_hash: u64, row_hash: u64) {
        self.levels[column].insert(level_hash, (row_hash, row_hash), widen);
    }

    /// [`Self::add_level`] for many rows.
    pub fn add_levels(&mut self, column: usize, level_hashes: &[u64], row_hashes: &[u64]) {
        // A level that is known to be in two different rows needs no more of them. No hash starts in its own place.
        let mut repeated: Vec<u64> =
            (1..=level_hashes.len().clamp(2, REMEMBERED_LEVELS).next_power_of_two() as u64).collect();
        let (levels, mask) = (&mut self.levels[column], repeated.len() - 1);
        for (&level, &row) in level_hashes.iter().zip(row_hashes) {
            let known = &mut repeated[level as usize & mask];
            if levels.admits(level) & (*known != level) {
                levels.insert(level, (row, row), |rows, other| {
                    widen(rows, other);
                    *known = if rows.0 == rows.1 { *known } else { level };
                });
            }
        }
    }

    /// Counts a row, and says whether the sample needs its cells, through [`Self::sample_row`].
    #[inline]
    pub fn count_row(&mut self, label_hash: u64, row_hash: u64) -> bool {
        let stratum = self.stratum(label_hash);
        stratum.rows += 1;
        stratum.sample.admits(row_hash)
            && stratum.sample.get_mut(row_hash).map(|row| row.copies += 1).is_none()
    }

    pub fn sample_row(&mut self, label_hash: u64, row_hash: u64, cells: String) {
        let row = SampledRow { cells: cells.into(), copies: 1 };
        self.stratum(label_hash).sample.insert(row_hash, row, |known, _| known.copies += 1);
    }

    fn stratum(&mut self, label_hash: u64) -> &mut Stratum {
        if self.strata.len() == MAX_STRATA && !self.strata.contains_key(&label_hash) {
            self.pool();
        }
        let k = (SAMPLED_CELLS / self.levels.len().max(1)).clamp(SAMPLED_ROWS.0, SAMPLED_ROWS.1);
        let key = if self.is_pooled { 0 } else { label_hash };
        self.strata.entry(key).or_insert_with(|| Stratum { rows: 0, sample: BottomK::new(k) })
    }

    fn pool(&mut self) {
        self.is_pooled = true;
        for stratum in std::mem::take(&mut self.strata).into_values() {
            self.stratum(0).merge(stratum);
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.levels.iter_mut().zip(other.levels).for_each(|(ours, theirs)| ours.merge(theirs, widen));
        if other.is_pooled {
            self.pool();
        }
        for (label_hash, stratum) in other.strata {
            self.stratum(label_hash).merge(stratum);
        }
    }

    pub fn bytes(&self) -> usize {
        const ENTRY_BYTES: usize = 48;
        let rows = self.strata.values().flat_map(|stratum| stratum.sample.values());
        let levels: usize = self.levels.iter().map(|levels| levels.values().len()).sum();
        ENTRY_BYTES * levels + rows.map(|row| ENTRY_BYTES + row.cells.len()).sum::<usize>()
    }

    /// The sample of each column. Rows are counted by class if the column `label` has exactly two.
    pub fn columns(&mut self, label: Option<usize>) -> impl Iterator<Item = ColumnSample<'_>> {
        self.levels.iter_mut().for_each(BottomK::trim);
        self.strata.values_mut().for_each(|stratum| stratum.sample.trim());
        let this = &*self;
        let classes = label.map_or(Vec::new(), |label| this.classes(label));
        let mut rows = Vec::new();
        for (index, stratum) in this.strata.values().enumerate() {
            let sampled: u64 = stratum.sample.values().map(|row| row.copies).sum();
            let (scale, class) =
                (stratum.rows as f64 / sampled as f64, classes.get(index).copied().flatten());
            let cursor = |row: &'_ SampledRow| (row.copies as f64, scale, class);
            rows.extend(
                stratum
                    .sample
                    .sorted_values()
                    .into_iter()
                    .map(|row| (row.cells.split(CELL_SEPARATOR), cursor(row))),
            );
        }
        let is_complete = this.strata.values().all(|stratum| stratum.sample.is_complete());
        this.levels.iter().map(move |sketch| {
            let (mut levels, mut class_rows) = (HashMap::<&str, Level>::default(), [0.0; 2]);
            for (cells, (copies, scale, class)) in &mut rows {
                let text = cells.next().unwrap_or_default();
                let level = levels.entry(text).or_insert(Level { text, ..Level::default() });
                level.rows += *copies * *scale;
                if let Some(class) = *class {
                    level.sampled[class] += *copies;
                    class_rows[class] += *copies * *scale;
                }
            }
            let missing = levels.remove("").unwrap_or_default();
            let mut levels: Vec<Level> = levels.into_values().collect();
            levels.sort_unstable_by(|a, b| b.rows.total_cmp(&a.rows).then(a.text.cmp(b.text)));
            let repeated = sketch.values().filter(|(least, greatest)| least != greatest).count();
            ColumnSample {
                distinct: if is_complete { 0.0 } else { sketch.distinct().round() }.max(levels.len() as f64),
                repeated_share: repeated as f64 / sketch.values().len().max(1) as f64,
                levels,
                missing,
                class_rows,
                is_complete,
            }
        })
    }

    /// The class, 0 or 1, of each stratum; empty unless there are two.
    fn classes(&self, label: usize) -> Vec<Option<usize>> {
        let label_of = |stratum: &Stratum| {
            let text = stratum.sample.values().next()?.cells.split(CELL_SEPARATOR).nth(label)?.trim();
            (!text.is_empty()).then(|| text.to_lowercase())
        };
        let labels: Vec<_> = self.strata.values().map(label_of).collect();
        let mut distinct: Vec<_> = labels.iter().flatten().collect();
        distinct.sort();
        distinct.dedup();
        match distinct[..] {
            [_, second] => labels.iter().map(|label| Some(usize::from(label.as_ref()? == second))).collect(),
            _ => Vec::new(),
        }
    }
}
