//! The mode, extremes, quartiles and moments of a column, from its levels.

use super::level::{KeyType, Level};
use super::levels::Levels;
use super::welford::Welford;
use crate::Result;

/// Each statistic is `None` where the column has too few values, or values of the wrong kind.
#[derive(Default)]
pub struct Summary {
    pub levels: u64,
    /// The most frequent value, the least if several tie, and its count.
    pub mode: Option<(String, u64)>,
    /// The least and greatest text.
    pub texts: Option<[String; 2]>,
    /// The least number, the three quartiles and the greatest number.
    pub quartiles: [Option<f64>; 5],
    pub mean: Option<f64>,
    pub deviation: Option<f64>,
}

fn copy(to: &mut Level, from: &Level) {
    (to.key, to.weights) = (from.key, from.weights);
    to.text.clone_from(&from.text);
}

impl Summary {
    /// The rows are counted in the first weight of each pair.
    pub fn of(levels: &Levels) -> Result<Self> {
        let (keys, rows) = (levels.keys, levels.present()[0]);
        let ranks = [0.0, 0.25, 0.5, 0.75, 1.0].map(|share| share * (rows - 1.0));
        // The numbers on either side of each rank.
        let mut neighbours = [[0.0; 2]; 5];
        let [mut first, mut last, mut mode]: [Level; 3] = Default::default();
        let (mut count, mut below, mut found) = (0, 0.0, 0);
        let whole_ranks = ranks.map(|rank| [rank.floor(), rank.ceil()]);
        let mut wanted: Vec<(usize, f64)> = whole_ranks.as_flattened().iter().copied().enumerate().collect();
        wanted.sort_by(|a, b| a.1.total_cmp(&b.1));
        levels.walk(|level| {
            if count == 0 {
                copy(&mut first, level);
            }
            if level.weights[0] > mode.weights[0] {
                copy(&mut mode, level);
            }
            count += 1;
            below += level.weights[0];
            if below == rows {
                copy(&mut last, level);
            }
            while let Some(&(position, _)) = wanted.get(found).filter(|(_, rank)| *rank < below) {
                neighbours.as_flattened_mut()[position] = keys.number(level.key);
                found += 1;
            }
        })?;
        let mut summary = Self { levels: count, ..Self::default() };
        if count == 0 {
            return Ok(summary);
        }
        let format = |level: &Level| keys.format(level.key, &level.text);
        summary.mode = Some((format(&mode), mode.weights[0] as u64));
        if keys == KeyType::Text {
            summary.texts = Some([format(&first), format(&last)]);
            return Ok(summary);
        }
        summary.quartiles =
            std::array::from_fn(|position| interpolate(neighbours[position], ranks[position].fract()));
        let largest = keys.number(first.key).abs().max(keys.number(last.key).abs());
        if largest.is_finite() {
            let (mean, deviation) = moments(levels, largest)?;
            summary.mean = Some(if count == 1 { keys.number(first.key) } else { mean });
            summary.deviation = (rows > 1.0).then_some(deviation);
        }
        Ok(summary)
    }
}

/// `None` between the two infinities.
fn interpolate([low, high]: [f64; 2], share: f64) -> Option<f64> {
    let number = if low == high { low } else { low * (1.0 - share) + high * share };
    (!number.is_nan()).then_some(number)
}

/// The mean and the sample deviation of finite numbers, none of which is beyond ±`largest`.
fn moments(levels: &Levels, largest: f64) -> Result<(f64, f64)> {
    // Dividing by a power of two is exact, and keeps squares from overflowing or vanishing.
    let scale = f64::from_bits(largest.max(f64::MIN_POSITIVE).to_bits() >> 52 << 52);
    let mut welford = Welford::default();
    let (mut sum, mut compensation) = (0.0f64, 0.0);
    levels.walk(|level| {
        let (number, rows) = (levels.keys.number(level.key) / scale, level.weights[0]);
        welford.add(number, rows);
        // Neumaier's sum, since the negative numbers all come first and may cancel the rest.
        let term = number * rows;
        let next = sum + term;
        compensation += if sum.abs() >= term.abs() { (sum - next) + term } else { (term - next) + sum };
        sum = next;
    })?;
    Ok((
        (sum + compensation) / welford.weight * scale,
        (welford.squares / (welford.weight - 1.0)).sqrt() * scale,
    ))
}
