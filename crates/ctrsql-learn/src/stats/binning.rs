//! Groups a column's levels into bins. Equal values are never split between bins.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::level::{KeyType, Level, format_number};
use super::levels::Levels;
use super::memory::reserve_or_refuse;
use super::weights::{WeightPair, add, ratio};
use crate::{Lease, Result};

/// The memory of a bin apart from its name, with its row of the result.
const BYTES_PER_BIN: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Width,
    Quantile,
}

#[derive(Clone, Copy, Debug)]
pub struct Binning {
    /// The most bins of numbers.
    pub bins: usize,
    pub method: Method,
    pub numbers_are_categories: bool,
    /// The most categories that have a bin each.
    pub max_levels: usize,
}

#[derive(Default)]
pub struct Bin {
    pub name: String,
    /// `None` for text, pooled levels and missing values.
    pub range: Option<[f64; 2]>,
    pub levels: u64,
    pub weights: WeightPair,
}

impl Bin {
    fn of_level(keys: KeyType, level: &Level) -> Self {
        let range = (keys != KeyType::Text).then(|| [keys.number(level.key); 2]);
        Self { name: keys.format(level.key, &level.text), range, levels: 1, weights: level.weights }
    }

    fn add_level(&mut self, weights: WeightPair) {
        self.levels += 1;
        add(&mut self.weights, weights);
    }

    pub fn weight(&self) -> f64 {
        self.weights[0] + self.weights[1]
    }
}

pub struct Bins {
    /// Numbers ascending or categories by descending weight, then the pooled levels, then the missing values.
    pub bins: Vec<Bin>,
    pub pooled_levels: u64,
}

fn combined_weight(weights: WeightPair, multipliers: WeightPair) -> f64 {
    weights[0] * multipliers[0] + weights[1] * multipliers[1]
}

impl Binning {
    pub fn is_by_category(&self, keys: KeyType) -> bool {
        keys == KeyType::Text || self.numbers_are_categories
    }

    /// `multipliers` says how much each group counts toward the quantiles and the levels' frequencies.
    pub fn apply(&self, levels: &Levels, multipliers: WeightPair) -> Result<Bins> {
        let (mut bins, pooled) = match self.is_by_category(levels.keys) {
            true => most_frequent(levels, self.max_levels, multipliers)?,
            false => (self.ranges(levels, multipliers)?, Bin::default()),
        };
        let pooled_levels = pooled.levels;
        let pooled = Bin { name: "(other)".to_owned(), ..pooled };
        let missing = Bin { name: "(missing)".to_owned(), weights: levels.missing(), ..Bin::default() };
        bins.extend([pooled, missing].into_iter().filter(|bin| bin.weight() > 0.0));
        Ok(Bins { bins, pooled_levels })
    }

    fn ranges(&self, levels: &Levels, multipliers: WeightPair) -> Result<Vec<Bin>> {
        let (mut first_few, mut greatest) = (Vec::new(), 0);
        levels.walk(|level| {
            if first_few.len() <= self.bins {
                first_few.push(Bin::of_level(levels.keys, level));
            }
            greatest = level.key;
        })?;
        if first_few.len() <= self.bins {
            return Ok(first_few);
        }
        let [least, _] = first_few[0].range.unwrap_or_default();
        match self.method {
            Method::Width => equal_widths(levels, self.bins, least, levels.keys.number(greatest)),
            Method::Quantile => equal_frequencies(levels, self.bins, multipliers),
        }
    }
}

/// The most frequent levels, up to `most` and with ties by value, and one bin for all others.
fn most_frequent(levels: &Levels, most: usize, multipliers: WeightPair) -> Result<(Vec<Bin>, Bin)> {
    let (mut kept, mut pooled) = (Vec::<Bin>::new(), Bin::default());
    // The rarest is on top. The bits of a weight sort as it does.
    let mut ranking: BinaryHeap<(Reverse<u64>, u64, usize)> = BinaryHeap::new();
    let (mut lease, mut bytes, mut seen): (Lease, usize, u64) = (levels.new_lease(), 0, 0);
    levels.try_walk(|level| {
        let rarity = Reverse(combined_weight(level.weights, multipliers).to_bits());
        seen += 1;
        if kept.len() < most {
            bytes += BYTES_PER_BIN + 2 * level.text.len();
            reserve_or_refuse(&mut lease, bytes, "the levels do not fit in memory; lower max_levels")?;
            ranking.push((rarity, seen, kept.len()));
            kept.push(Bin::of_level(levels.keys, level));
        } else if let Some(mut rarest) = ranking.peek_mut().filter(|rarest| rarity < rarest.0) {
            let position = rarest.2;
            pooled
                .add_level(std::mem::replace(&mut kept[position], Bin::of_level(levels.keys, level)).weights);
            *rarest = (rarity, seen, position);
        } else {
            pooled.add_level(level.weights);
        }
        Ok(())
    })?;
    let ranked =
        ranking.into_sorted_vec().into_iter().map(|(_, _, position)| std::mem::take(&mut kept[position]));
    Ok((ranked.collect(), pooled))
}

/// NumPy's bins: each holds its lower edge, and the last its upper edge too.
fn equal_widths(levels: &Levels, count: usize, least: f64, greatest: f64) -> Result<Vec<Bin>> {
    // In halves, since the whole range may overflow.
    let half_width = (greatest / 2.0 - least / 2.0) / count as f64;
    let edge = |position: usize| match position == count {
        true => greatest,
        false => 2.0 * (least / 2.0 + position as f64 * half_width),
    };
    // Names are short: an edge is rounded up for integers, which is exact, and else to a thousandth of a bin.
    let decimals = (3.0 - (2.0 * half_width).log10().floor()).clamp(0.0, 330.0) as usize;
    let format = |edge: f64| match levels.keys {
        KeyType::Signed | KeyType::Unsigned => format_number(edge.ceil()),
        _ => format_number(format!("{edge:.decimals$}").parse().unwrap_or(edge)),
    };
    let empty_bin = |position: usize| {
        let (low, high) = (edge(position), edge(position + 1));
        let name =
            format!("[{}, {}{}", format(low), format(high), if position + 1 == count { ']' } else { ')' });
        Bin { name, range: Some([low, high]), ..Bin::default() }
    };
    let (mut bins, mut position): (Vec<Bin>, usize) = ((0..count).map(empty_bin).collect(), 0);
    levels.walk(|level| {
        while position + 1 < count && levels.keys.number(level.key) >= edge(position + 1) {
            position += 1;
        }
        bins[position].add_level(level.weights);
    })?;
    Ok(bins)
}

/// A value goes to the bin of its middle rank, so a very frequent one gets a bin of its own.
fn equal_frequencies(levels: &Levels, count: usize, multipliers: WeightPair) -> Result<Vec<Bin>> {
    /// Keeps rounding in the weights from moving a value that lies on an edge.
    const EDGE_TOLERANCE: f64 = 1e-9;
    let (keys, total) = (levels.keys, combined_weight(levels.present(), multipliers));
    let mut filled: Vec<(Bin, [u64; 2])> = (0..count).map(|_| Default::default()).collect();
    let mut below = 0.0;
    levels.walk(|level| {
        let own = combined_weight(level.weights, multipliers);
        let rank = ratio(below + own / 2.0, total).unwrap_or(0.0);
        let (bin, ends) = &mut filled[((rank * count as f64 + EDGE_TOLERANCE) as usize).min(count - 1)];
        *ends = [if bin.levels == 0 { level.key } else { ends[0] }, level.key];
        bin.add_level(level.weights);
        below += own;
    })?;
    let named = |(bin, ends): (Bin, [u64; 2])| {
        let [low, high] = ends.map(|key| keys.format(key, &[]));
        let name = if bin.levels == 1 { low } else { format!("[{low}, {high}]") };
        Bin { name, range: Some(ends.map(|key| keys.number(key))), ..bin }
    };
    Ok(filled.into_iter().filter(|(bin, _)| bin.levels > 0).map(named).collect())
}
