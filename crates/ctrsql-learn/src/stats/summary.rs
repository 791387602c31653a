//! The mode, extremes, quartiles and moments of a column, from its levels.

use super::level::{Keys, Level};
use super::levels::Levels;
use crate::Result;

/// Each statistic is `None` where the column has too few values, or values of the wrong kind.
#[derive(Default)]
pub struct Summary {
    pub levels: u64,
    /// The least of the commonest values, and how often it occurs.
    pub mode: Option<(String, u64)>,
    /// The least and greatest text.
    pub texts: Option<[String; 2]>,
    /// The least number, the three quartiles and the greatest number.
    pub quartiles: [Option<f64>; 5],
    pub mean: Option<f64>,
    pub deviation: Option<f64>,
}

fn copy(to: &mut Level, from: &Level) {
    (to.key, to.sides) = (from.key, from.sides);
    to.text.clone_from(&from.text);
}

impl Summary {
    /// The rows are counted on the first side.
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
            if level.sides[0] > mode.sides[0] {
                copy(&mut mode, level);
            }
            count += 1;
            below += level.sides[0];
            if below == rows {
                copy(&mut last, level);
            }
            while let Some(&(place, _)) = wanted.get(found).filter(|(_, rank)| *rank < below) {
                neighbours.as_flattened_mut()[place] = keys.number(level.key);
                found += 1;
            }
        })?;
        let mut summary = Self { levels: count, ..Self::default() };
        if count == 0 {
            return Ok(summary);
        }
        let spell = |level: &Level| keys.spell(level.key, &level.text);
        summary.mode = Some((spell(&mode), mode.sides[0] as u64));
        if keys == Keys::Text {
            summary.texts = Some([spell(&first), spell(&last)]);
            return Ok(summary);
        }
        summary.quartiles = std::array::from_fn(|place| between(neighbours[place], ranks[place].fract()));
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
fn between([low, high]: [f64; 2], share: f64) -> Option<f64> {
    let number = if low == high { low } else { low * (1.0 - share) + high * share };
    (!number.is_nan()).then_some(number)
}

/// The mean and the sample deviation of finite numbers, none of which is beyond ±`largest`.
fn moments(levels: &Levels, largest: f64) -> Result<(f64, f64)> {
    // Dividing by a power of two is exact, and keeps squares from overflowing or vanishing.
    let scale = f64::from_bits(largest.max(f64::MIN_POSITIVE).to_bits() >> 52 << 52);
    let mut spread = Spread::default();
    let (mut sum, mut lost) = (0.0f64, 0.0);
    levels.walk(|level| {
        let (number, rows) = (levels.keys.number(level.key) / scale, level.sides[0]);
        spread.add(number, rows);
        // Neumaier's sum, since the negative numbers all come first and may cancel the rest.
        let term = number * rows;
        let next = sum + term;
        lost += if sum.abs() >= term.abs() { (sum - next) + term } else { (term - next) + sum };
        sum = next;
    })?;
    Ok(((sum + lost) / spread.weight * scale, (spread.squares / (spread.weight - 1.0)).sqrt() * scale))
}

/// A running mean, and the sum of squares about it, which is exactly 0 for a constant.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Spread {
    pub weight: f64,
    pub mean: f64,
    pub squares: f64,
}

impl Spread {
    #[inline]
    pub fn add(&mut self, number: f64, weight: f64) {
        self.merge(Self { weight, mean: number, squares: 0.0 });
    }

    #[inline]
    pub fn merge(&mut self, other: Self) {
        if other.weight > 0.0 {
            let (gap, share) = (other.mean - self.mean, other.weight / (self.weight + other.weight));
            self.squares += other.squares + self.weight * share * gap * gap;
            self.mean += gap * share;
            self.weight += other.weight;
        }
    }
}
