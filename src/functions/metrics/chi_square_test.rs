use ctrsql_learn::stats::chi_square::ChiSquare;
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::measures::{Measure, struct_type, struct_value};
use crate::functions::features::texts::level_texts;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::values::{damaged, to_json};

/// The test needs several rows in each cell, so a column with more levels is an id or a quantity.
const MAX_LEVELS: usize = 100_000;
/// About what a level or a cell takes in its map.
const ENTRY_BYTES: usize = 64;

static DOC: FunctionDoc = FunctionDoc {
    name: "chi_square_test",
    section: Section::Exploring,
    syntax: "chi_square_test(a [, b])",
    description: "An aggregate: Pearson's test that the levels of `a` have equal shares, or that `a` and `b` are \
        independent. It gives a struct of `statistic`, `p_value` and `degrees_of_freedom`. As in Spark, there is no \
        continuity correction. Each value is a level, up to 100,000 in a column, so cut quantities with `bins` first. \
        Rows with a NULL are skipped.",
    options: &[],
    example: "SELECT round(t.statistic, 2) AS statistic, round(t.p_value, 4) AS p_value, t.degrees_of_freedom AS degrees_of_freedom\n\
        FROM (SELECT chi_square_test(banner_pos, click) AS t FROM 'data/avazu_sample.csv');",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::Level, Kind::Level], 1),
    returns: || struct_type(MEASURES),
    accumulator: accumulator::<Counts>,
    works_in_windows: true,
};

const MEASURES: &[Measure<ChiSquare>] = &[
    ("statistic", |test| Some(test.statistic)),
    ("p_value", |test| Some(test.p_value)),
    ("degrees_of_freedom", |test| Some(test.degrees_of_freedom as f64)),
];

#[derive(Default, Serialize, Deserialize)]
struct Counts {
    /// For each column, each level's number.
    levels: [HashMap<String, u32>; 2],
    /// By the two numbers, of which the first is in the high bits.
    cells: HashMap<u64, u64>,
    level_bytes: usize,
}

impl Counts {
    #[inline]
    fn number(&mut self, column: usize, level: &str) -> Result<u64> {
        let levels = &mut self.levels[column];
        if let Some(&number) = levels.get(level) {
            return Ok(number.into());
        }
        if levels.len() == MAX_LEVELS {
            return exec_err!("a column has over {MAX_LEVELS} levels, which is the limit; cut it with bins");
        }
        self.level_bytes += ENTRY_BYTES + level.len();
        levels.insert(level.to_owned(), levels.len() as u32);
        Ok(levels.len() as u64 - 1)
    }

    /// For each column, each level's rank by its text. Sums in that order do not depend on the partitions.
    fn ranks(&self) -> [Vec<u32>; 2] {
        self.levels.each_ref().map(|levels| {
            let (mut sorted, mut ranks) = (levels.iter().collect::<Vec<_>>(), vec![0; levels.len().max(1)]);
            sorted.sort_unstable();
            sorted.iter().zip(0..).for_each(|((_, number), rank)| ranks[**number as usize] = rank);
            ranks
        })
    }
}

fn numbers(key: u64) -> [usize; 2] {
    [(key >> 32) as usize, key as u32 as usize]
}

impl Aggregation for Counts {
    fn new(_: &Query) -> Self {
        Self::default()
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        let texts: Vec<ArrayRef> = args.iter().map(|column| level_texts(column)).collect::<Result<_>>()?;
        let texts: Vec<_> = texts.iter().map(|texts| texts.as_string_view()).collect();
        for row in (0..texts[0].len()).filter(|&row| texts.iter().all(|texts| texts.is_valid(row))) {
            let second = texts.get(1).map_or(Ok(0), |texts| self.number(1, texts.value(row)))?;
            let key = self.number(0, texts[0].value(row))? << 32 | second;
            *self.cells.entry(key).or_default() += 1;
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        let mut renumbered = other.levels.each_ref().map(|levels| vec![0; levels.len().max(1)]);
        for (column, levels) in other.levels.iter().enumerate() {
            for (level, &number) in levels {
                renumbered[column][number as usize] = self.number(column, level)?;
            }
        }
        for ([a, b], count) in other.cells.into_iter().map(|(key, count)| (numbers(key), count)) {
            *self.cells.entry(renumbered[0][a] << 32 | renumbered[1][b]).or_default() += count;
        }
        Ok(())
    }

    fn finish(&mut self, _: &Query) -> Result<ScalarValue> {
        let ranks = self.ranks();
        let cell =
            |(&key, &count): (&u64, &u64)| ([0, 1].map(|side| ranks[side][numbers(key)[side]]), count as f64);
        let mut cells: Vec<([u32; 2], f64)> = self.cells.iter().map(cell).collect();
        cells.sort_unstable_by_key(|cell| cell.0);
        let test = (!cells.is_empty()).then(|| match self.levels[1].is_empty() {
            true => ChiSquare::of_equal_shares(&cells.iter().map(|cell| cell.1).collect::<Vec<_>>()),
            false => ChiSquare::of_independence(&cells),
        });
        struct_value(MEASURES, test.as_ref())
    }

    fn unreserved_bytes(&self) -> usize {
        self.level_bytes + ENTRY_BYTES * self.cells.len()
    }

    fn is_small(&self) -> bool {
        self.cells.len() < 1024
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(to_json(self).into_bytes())
    }

    fn load(_: &Query, saved: &[u8]) -> Result<Self> {
        serde_json::from_slice(saved).map_err(|_| damaged())
    }
}
