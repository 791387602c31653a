//! Synthetic click logs with the columns of Avazu's or Criteo's.
//!
//! Each column draws a level from a power law, and a click has the log odds
//!
//! ```text
//! intercept + Σ_columns effect · z(level) + Σ_pairs effect · z'(level a) z'(level b)
//! ```
//!
//! where `z` and `z'` are fixed draws of mean 0 and variance 1. Criteo's counts add a trend with their
//! size, and Avazu's hours a daily cycle. A row depends only on the seed and its number. The effects
//! are the same for every seed, so a model trained on one seed can be tested on another.

use super::random::{Random, mix, unit};
use crate::link::sigmoid;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Avazu,
    Criteo,
}

/// How a column's levels are written.
#[derive(Clone, Copy, Debug)]
pub enum LevelFormat {
    /// Eight hex digits.
    Hex,
    /// The integers from this one up.
    From(i64),
    /// These integers.
    Among(&'static [i64]),
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    pub format: LevelFormat,
    levels: u32,
    missing: f64,
    /// The standard deviation of its levels' effects on the log odds.
    effect: f64,
}

#[derive(Debug)]
pub struct Log {
    pub columns: Vec<Column>,
    pub shape: Shape,
    intercept: f64,
    /// Pairs of columns whose levels have a joint effect, and its standard deviation.
    interactions: &'static [(usize, usize, f64)],
    log_levels: Vec<f64>,
    rows: u64,
    seed: u64,
}

/// One row. `levels` has an entry for each column.
#[derive(Default)]
pub struct Impression {
    pub id: u64,
    /// As YYMMDDHH, ascending over ten days.
    pub hour: i64,
    pub clicked: bool,
    pub levels: Vec<Option<u32>>,
}

fn avazu_columns() -> Vec<Column> {
    use LevelFormat::{Among, From, Hex};
    let columns = [
        ("C1", Among(&[1005, 1002, 1010, 1012, 1007, 1001, 1008]), 7, 0.0, 0.2),
        ("banner_pos", From(0), 6, 0.0, 0.25),
        ("site_id", Hex, 4_700, 0.0, 0.4),
        ("site_domain", Hex, 7_700, 0.0, 0.2),
        ("site_category", Hex, 26, 0.0, 0.3),
        ("app_id", Hex, 8_500, 0.0, 0.4),
        ("app_domain", Hex, 560, 0.0, 0.15),
        ("app_category", Hex, 36, 0.0, 0.3),
        ("device_id", Hex, 2_700_000, 0.0, 0.05),
        ("device_ip", Hex, 6_700_000, 0.0, 0.05),
        ("device_model", Hex, 8_200, 0.02, 0.15),
        ("device_type", Among(&[1, 0, 4, 5, 2]), 5, 0.0, 0.2),
        ("device_conn_type", Among(&[0, 2, 3, 5]), 4, 0.0, 0.2),
        ("C14", From(15_700), 2_600, 0.0, 0.3),
        ("C15", Among(&[320, 300, 216, 728, 120, 1024, 480, 768]), 8, 0.0, 0.25),
        ("C16", Among(&[50, 250, 36, 480, 90, 20, 768, 320, 1024]), 9, 0.0, 0.25),
        ("C17", From(1_720), 430, 0.0, 0.15),
        ("C18", From(0), 4, 0.0, 0.25),
        ("C19", From(35), 68, 0.0, 0.1),
        ("C20", From(100_000), 170, 0.4, 0.1),
        ("C21", From(13), 60, 0.0, 0.2),
    ];
    let column = |(name, format, levels, missing, effect): (&str, _, _, _, _)| Column {
        name: name.to_owned(),
        format,
        levels,
        missing,
        effect,
    };
    columns.into_iter().map(column).collect()
}

fn criteo_columns() -> Vec<Column> {
    const COUNTS: [u32; 13] =
        [600, 9_000, 14_000, 400, 400_000, 11_000, 4_000, 1_300, 7_000, 12, 170, 400, 1_300];
    const COUNT_MISSING_SHARES: [f64; 13] =
        [0.45, 0.0, 0.21, 0.22, 0.03, 0.22, 0.04, 0.0, 0.04, 0.45, 0.04, 0.77, 0.22];
    const LEVELS: [u32; 26] = [
        1_400, 580, 10_000_000, 2_200_000, 300, 24, 12_000, 630, 3, 93_000, 5_600, 8_300_000, 3_200, 27,
        15_000, 5_400_000, 10, 5_600, 2_100, 4, 7_000_000, 18, 15, 280_000, 100, 140_000,
    ];
    let counts = (0..13).map(|position| Column {
        name: format!("I{}", position + 1),
        format: LevelFormat::From(if position == 1 { -1 } else { 0 }),
        levels: COUNTS[position],
        missing: COUNT_MISSING_SHARES[position],
        effect: 0.18,
    });
    let ids = (1..=26).zip(LEVELS).map(|(number, levels)| Column {
        name: format!("C{number}"),
        format: LevelFormat::Hex,
        levels,
        missing: match number {
            3 | 4 | 12 | 16 | 21 | 24 => 0.03,
            6 => 0.12,
            19 | 20 | 25 | 26 => 0.44,
            22 => 0.76,
            _ => 0.0,
        },
        effect: if number % 3 == 0 { 0.3 } else { 0.18 },
    });
    counts.chain(ids).collect()
}

/// A fixed draw of mean 0 and variance 1 for `key`.
fn standard_effect(key: u64) -> f64 {
    let bits = mix(key);
    let sum: u64 = (0..4).map(|part| (bits >> (16 * part)) & 0xffff).sum();
    (sum as f64 / 65_536.0 - 2.0) * 3f64.sqrt()
}

fn level_key(column: usize, level: u32) -> u64 {
    (column as u64 + 1) << 32 | u64::from(level)
}

impl Log {
    pub fn new(shape: Shape, rows: u64, seed: u64) -> Self {
        let (columns, intercept, interactions): (_, _, &[_]) = match shape {
            Shape::Avazu => (avazu_columns(), -2.0, &[(13, 14, 0.5), (4, 7, 0.3), (1, 11, 0.3)]),
            Shape::Criteo => (criteo_columns(), -1.4, &[(18, 21, 0.35), (26, 29, 0.35), (9, 35, 0.3)]),
        };
        let log_levels = columns.iter().map(|column| f64::from(column.levels + 1).ln()).collect();
        Self { columns, shape, intercept, interactions, log_levels, rows, seed: mix(seed) }
    }

    pub fn fill(&self, number: u64, row: &mut Impression) {
        let mut random = Random::new(self.seed ^ number);
        let mut log_odds = self.intercept;
        row.levels.clear();
        for (position, (column, log_levels)) in self.columns.iter().zip(&self.log_levels).enumerate() {
            let bits = random.bits();
            // A power law: the log of a level's rank is nearly uniform, skewed toward the frequent levels.
            let log_rank_share = unit(bits) * (0.6 + 0.4 * unit(bits));
            let level = ((log_rank_share * log_levels).exp() as u32 - 1).min(column.levels - 1);
            let is_present = unit(bits << 48) >= column.missing;
            row.levels.push(is_present.then_some(level));
            if is_present && self.shape == Shape::Criteo && matches!(column.format, LevelFormat::From(_)) {
                // A count acts mostly through its size.
                let trend = standard_effect(position as u64) * 3.0 * (log_rank_share - 0.4);
                log_odds += column.effect * (trend + 0.4 * standard_effect(level_key(position, level)));
            } else if is_present {
                log_odds += column.effect * standard_effect(level_key(position, level));
            }
        }
        for &(a, b, effect) in self.interactions {
            if let (Some(level_a), Some(level_b)) = (row.levels[a], row.levels[b]) {
                log_odds += effect
                    * standard_effect(!level_key(a, level_a))
                    * standard_effect(!level_key(b, level_b));
            }
        }
        if self.shape == Shape::Avazu {
            let hours = (u128::from(number) * 240 / u128::from(self.rows.max(1))) as i64;
            row.hour = 14_102_100 + hours / 24 * 100 + hours % 24;
            log_odds += 0.3 * ((hours % 24) as f64 * std::f64::consts::TAU / 24.0).sin();
            row.id = random.bits();
        }
        row.clicked = random.unit() < sigmoid(log_odds);
    }

    /// The number that a level of a column is written as.
    pub fn value(&self, position: usize, level: u32) -> i64 {
        match self.columns[position].format {
            LevelFormat::Hex => (mix(level_key(position, level) ^ 0x5eed) >> 32) as i64,
            LevelFormat::From(first) => first + i64::from(level),
            LevelFormat::Among(values) => values[level as usize],
        }
    }
}
