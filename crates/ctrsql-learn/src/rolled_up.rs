//! Holds out some of the impressions in each row of a rolled-up log.
//!
//! Holding out such rows whole would judge a model only on combinations that it never saw, or on a
//! level's clicks when it saw only the level's other rows. A constant then looks best.

use super::Result;
use super::learner::Task;
use super::random::Random;
use super::rows::{Row, RowStore};

/// A binomial with a mean up to this is drawn exactly. Beyond, the normal approximation is close enough.
const EXACT_DRAWS: f64 = 100.0;

/// Whether the weights count impressions: they are whole, and there are rates or clicks of several weights.
///
/// A weight that makes up for down-sampling is not split, since its parts would be copies of one row.
pub fn is_rolled_up(rows: &RowStore) -> Result<bool> {
    if rows.totals().weight <= rows.totals().rows as f64 {
        return Ok(false);
    }
    let (mut are_whole, mut are_counts, mut click_weight) = (true, false, None);
    rows.try_for_each(|_, row| {
        are_whole &= row.weight.fract() == 0.0;
        are_counts |=
            row.label > 0.0 && (row.label < 1.0 || *click_weight.get_or_insert(row.weight) != row.weight);
        Ok(())
    })?;
    Ok(are_whole && are_counts)
}

/// The same for many classes: the weights are whole, and some class has several.
pub fn counts_classes(rows: &RowStore) -> Result<bool> {
    if rows.totals().weight <= rows.totals().rows as f64 {
        return Ok(false);
    }
    let (mut are_whole, mut are_counts, mut weights) = (true, false, foldhash::HashMap::default());
    rows.try_for_each(|_, row| {
        are_whole &= row.weight.fract() == 0.0;
        are_counts |= *weights.entry(row.label.to_bits()).or_insert(row.weight) != row.weight;
        Ok(())
    })?;
    Ok(are_whole && are_counts)
}

#[derive(Clone, Copy)]
pub struct Impressions {
    clicks: f64,
    others: f64,
    /// For one of many classes, its number. Then all are `others`.
    class: Option<f64>,
}

impl Impressions {
    pub fn of(row: &Row) -> Self {
        let clicks = row.label * row.weight;
        // A rate times its weight may miss the count by a rounding error.
        let clicks = if (clicks - clicks.round()).abs() < 1e-9 * clicks { clicks.round() } else { clicks };
        Self { clicks, others: row.weight - clicks, class: None }
    }

    pub fn for_task(task: Task, row: &Row) -> Self {
        match task {
            Task::Multiclass => Self { clicks: 0.0, others: row.weight, class: Some(row.label) },
            _ => Self::of(row),
        }
    }

    /// Removes each impression with the probability `share`, and gives those removed.
    pub fn take(&mut self, share: f64, random: &mut Random) -> Self {
        let taken = Self {
            clicks: binomial(self.clicks, share, random),
            others: binomial(self.others, share, random),
            ..*self
        };
        *self = self.without(taken);
        taken
    }

    /// Deals each impression to one of `parts` at random.
    pub fn deal(mut self, parts: u64, random: &mut Random) -> impl Iterator<Item = Self> {
        (1..=parts).rev().map(move |left| self.take((left as f64).recip(), random))
    }

    pub fn without(self, part: Self) -> Self {
        Self { clicks: self.clicks - part.clicks, others: self.others - part.others, ..self }
    }

    /// Adds them as a row with the features of `row`, unless there are none.
    pub fn push(self, row: Row, rows: &mut RowStore) -> Result<()> {
        let weight = self.clicks + self.others;
        let label = self.class.unwrap_or(self.clicks / weight);
        if weight > 0.0 { rows.push(Row { label, weight, ..row }) } else { Ok(()) }
    }
}

/// A binomial draw. A fraction of an impression counts as one trial.
fn binomial(count: f64, share: f64, random: &mut Random) -> f64 {
    if share >= 1.0 || count <= 0.0 {
        return count;
    }
    if share > 0.5 {
        return count - binomial(count, 1.0 - share, random);
    }
    let (trials, mean) = (count.floor(), count.floor() * share);
    let mut taken = if random.unit() < share { count.fract() } else { 0.0 };
    if mean > EXACT_DRAWS {
        let normal = (-2.0 * (-random.unit()).ln_1p()).sqrt() * (std::f64::consts::TAU * random.unit()).cos();
        return taken + (mean + normal * (mean * (1.0 - share)).sqrt()).round().clamp(0.0, trials);
    }
    // The gaps between successes are geometric.
    let mut gap = || ((-random.unit()).ln_1p() / (-share).ln_1p()).floor() + 1.0;
    let mut trial = gap();
    while trial <= trials {
        taken += 1.0;
        trial += gap();
    }
    taken
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_have_the_binomial_mean_and_variance() {
        const DRAWS: f64 = 4000.0;
        let mut random = Random::new(1);
        for (count, share) in [(1.0, 0.2), (7.0, 0.9), (400.0, 0.1), (1e6, 0.3), (1e15, 1e-14)] {
            let draws: Vec<f64> = (0..DRAWS as usize).map(|_| binomial(count, share, &mut random)).collect();
            let (mean, variance) = (count * share, count * share * (1.0 - share));
            let bias = draws.iter().map(|draw| draw - mean).sum::<f64>() / DRAWS;
            let sample_variance = draws.iter().map(|draw| (draw - mean).powi(2)).sum::<f64>() / DRAWS;
            assert!(bias.abs() < 4.0 * (variance / DRAWS).sqrt(), "{count} {share}: {bias}");
            assert!((sample_variance / variance - 1.0).abs() < 0.12, "{count} {share}: {sample_variance}");
        }
    }
}
