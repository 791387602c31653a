//! Chooses the categories and combinations that get statistics, by forward selection on a sample.
//!
//! A simple additive model keeps a score for each row, and so a negative gradient `g` and a hessian `h`.
//! A candidate predicts what that model misses: `r = Σ g / (Σ h + λ)`, over the earlier rows of the same
//! cell. Since `r` never sees the row's own label, it is judged without bias:
//!
//! ```text
//! step = Σ g r / Σ h r²,    gain = step · Σ g r,    z = Σ g r / √(Σ (g r)²)
//! ```
//!
//! The cell's rarity, `u = 1 / √rows` less its mean, is judged in the same way, and the two gains and the
//! two `z²` are added. The candidate of the largest gain is chosen and its steps are added to the scores, so
//! that the next must tell something new. Its combinations with each other category then become
//! candidates. A gain seldom rises, so only the best candidates' are computed again
//! (Minoux's lazy greedy method, 1978).

use std::sync::Arc;

use foldhash::HashSet;
use rayon::prelude::*;

use super::dispersion::is_underdispersed;
use super::levels::Levels;
use super::model::MAX_COMBINED;
use super::orders::Order;
use crate::dataset::{Dataset, add};
use crate::learner::Task;
use crate::link::{log_odds, sigmoid};
use crate::random::mix;
use crate::{Lease, Result};

/// Enough rows to show an interaction that is worth a table, and few enough to stay in the cache.
const SAMPLE_ROWS: usize = 1 << 17;
/// The sample has at most this many levels in all, which take 64 MB.
const SAMPLE_LEVELS: usize = 1 << 24;
/// Only this many categories are combined, since the pairs grow with the square of their number.
const MAX_COMBINED_CATEGORIES: usize = 40;
/// The most cells of all combinations, which take 16 bytes each in the model.
const MAX_CELLS: f64 = 4e6;
/// `λ` for classes: a cell's log odds are taken to differ from the model's with a variance of `1 / λ`.
const LOG_ODDS_LAMBDA: f64 = 2.0;
/// `λ` for regression, in rows: a cell is taken to explain about a tenth of the variance.
const REGRESSION_LAMBDA: f64 = 10.0;
/// A category of many levels gets statistics from two standard errors on.
const TELLING_Z_SQUARED: f64 = 4.0;
/// Chance alone gives the best of `n` pairs a `z²` of about `2 ln n`. The bar is a quarter of that, since
/// a needless combination costs the trees less than a missed one does.
const Z_SQUARED_PER_LOG_PAIRS: f64 = 0.5;
/// A predictor whose mean square is below this is a constant, but for rounding.
const MIN_CURVATURE: f64 = 1e-10;
/// The candidates that are judged at once. It does not depend on the threads, and so the result does not.
const BATCH: usize = 8;

pub struct Selection {
    /// Whether each category's levels tell of the label by more than chance.
    pub is_telling: Vec<bool>,
    /// The best first.
    pub combinations: Vec<Vec<u32>>,
}

#[derive(Default)]
struct Candidate {
    categories: Vec<u32>,
    gain: f64,
    /// For `r` and for `u`.
    steps: [f64; 2],
    /// The mean of the rarity.
    center: f64,
    z_squared: f64,
    /// How many combinations had been chosen when it was judged.
    judged_at: usize,
}

struct Sample {
    task: Task,
    /// For each category, a hash of each row's level.
    hashes: Vec<Vec<u32>>,
    targets: Vec<[f64; 2]>,
    scores: Vec<f64>,
    gradients: Vec<[f32; 2]>,
    /// What the gradients are divided by, to keep them within single precision.
    unit: [f64; 2],
    lambda: f32,
}

impl Sample {
    /// One row of each of the first groups.
    fn new(levels: &Levels, order: &Order, task: Task, size: usize) -> Result<Self> {
        let rows: Vec<usize> = order.groups().take(size).filter_map(|mut group| group.next()).collect();
        let mut hashes = Vec::new();
        for (number, category) in (0u64..).zip(&levels.categories) {
            let levels = category.load(levels.targets.len())?;
            hashes.push(rows.iter().map(|&row| mix(number << 32 | u64::from(levels[row])) as u32).collect());
        }
        let targets: Vec<[f64; 2]> = rows.iter().map(|&row| levels.targets[row]).collect();
        let weight: f64 = targets.iter().map(|[_, weight]| weight).sum();
        let mean = targets.iter().map(|[label, own]| label * (own / weight)).sum::<f64>();
        let variance =
            targets.iter().map(|[label, own]| (label - mean).powi(2) * (own / weight)).sum::<f64>();
        let mean_weight = weight / rows.len() as f64;
        let (base, spread, lambda) = match task {
            Task::Classification | Task::Multiclass => (log_odds(mean), 1.0, LOG_ODDS_LAMBDA),
            Task::Regression => (mean, variance.sqrt().max(f64::MIN_POSITIVE), REGRESSION_LAMBDA),
        };
        let (scores, unit) = (vec![base; rows.len()], [mean_weight * spread, mean_weight]);
        let lambda = (lambda / mean_weight).clamp(1e-6, 1e6) as f32;
        let mut sample = Self { task, hashes, targets, scores, gradients: Vec::new(), unit, lambda };
        sample.update_gradients();
        Ok(sample)
    }

    fn update_gradients(&mut self) {
        let gradient = |(&score, &[label, weight]): (&f64, &[f64; 2])| {
            let (prediction, hessian) = match self.task {
                Task::Classification | Task::Multiclass => (sigmoid(score), sigmoid(score) * sigmoid(-score)),
                Task::Regression => (score, 1.0),
            };
            [(weight * (label - prediction) / self.unit[0]) as f32, (weight * hessian / self.unit[1]) as f32]
        };
        self.gradients = self.scores.iter().zip(&self.targets).map(gradient).collect();
    }

    /// A hash of each row's cell.
    fn cells(&self, categories: &[u32]) -> Vec<u32> {
        let mut cells = self.hashes[categories[0] as usize].clone();
        for &category in &categories[1..] {
            cells.iter_mut().zip(&self.hashes[category as usize]).for_each(|(cell, hash)| *cell ^= hash);
        }
        cells
    }

    /// Visits each row's two predictors, with its gradients. Cells that collide in the table add a little noise.
    #[inline]
    fn predict(&self, categories: &[u32], mut visit: impl FnMut([f32; 2], [f32; 2])) {
        // For each cell, its earlier gradients and hessians, and all its rows.
        let mut table = vec![[0.0f32; 3]; (2 * self.scores.len()).next_power_of_two()];
        let (cells, mask) = (self.cells(categories), table.len() - 1);
        cells.iter().for_each(|&cell| table[cell as usize & mask][2] += 1.0);
        for (cell, &[gradient, hessian]) in cells.into_iter().zip(&self.gradients) {
            let sums = &mut table[cell as usize & mask];
            visit([sums[0] / (sums[1] + self.lambda), sums[2].sqrt().recip()], [gradient, hessian]);
            (sums[0], sums[1]) = (sums[0] + gradient, sums[1] + hessian);
        }
    }

    fn judge(&self, categories: Vec<u32>, judged_at: usize) -> Candidate {
        let (mut of_mean, mut of_rarity, mut totals) = ([0.0; 3], [0.0; 5], [0.0; 3]);
        self.predict(&categories, |predictors, gradients| {
            let ([r, u], [g, h]) = (predictors.map(f64::from), gradients.map(f64::from));
            add(&mut of_mean, &[g * r, h * r * r, g * g * r * r]);
            add(&mut of_rarity, &[g * u, h * u, h * u * u, g * g * u, g * g * u * u]);
            add(&mut totals, &[g, h, g * g]);
        });
        let ([gu, hu, huu, ggu, gguu], [g, h, gg]) = (of_rarity, totals);
        let center = hu / h;
        let of_rarity = [gu - center * g, huu - center * hu, gguu - center * (2.0 * ggu - center * gg)];
        let mut candidate = Candidate { categories, center, judged_at, ..Candidate::default() };
        for (part, [agreement, curvature, squares]) in [of_mean, of_rarity].into_iter().enumerate() {
            // A cell's earlier rows can only speak for their own label.
            if curvature > MIN_CURVATURE * h && squares > 0.0 && (agreement > 0.0 || part == 1) {
                candidate.steps[part] = agreement / curvature;
                candidate.gain += agreement * agreement / curvature;
                candidate.z_squared += agreement * agreement / squares;
            }
        }
        candidate
    }

    fn add(&mut self, candidate: &Candidate) {
        // One Newton step on the log loss is not to be trusted further than this.
        const MAX_LOG_ODDS_STEP: f64 = 3.0;
        let mut changes = Vec::with_capacity(self.scores.len());
        let [of_mean, of_rarity] = candidate.steps.map(|step| step * self.unit[0] / self.unit[1]);
        self.predict(&candidate.categories, |[r, u], _| {
            changes.push(of_mean * f64::from(r) + of_rarity * (f64::from(u) - candidate.center))
        });
        let limit = if self.task == Task::Classification { MAX_LOG_ODDS_STEP } else { f64::MAX };
        self.scores.iter_mut().zip(changes).for_each(|(score, change)| *score += change.clamp(-limit, limit));
        self.update_gradients();
    }

    fn gives_labels_away(&self, categories: &[u32]) -> bool {
        is_underdispersed(
            self.cells(categories).into_iter().zip(self.targets.iter().map(|&[label, _]| label)).collect(),
        )
    }

    /// At most how many cells `rows` rows have: those seen once in the sample tell how fast new ones come.
    fn estimate_cells(&self, categories: &[u32], rows: usize) -> f64 {
        let mut cells = self.cells(categories);
        cells.sort_unstable();
        let new = (rows as f64 / cells.len() as f64 - 1.0).max(0.0);
        cells.chunk_by(|a, b| a == b).map(|same| if same.len() == 1 { 1.0 + new } else { 1.0 }).sum()
    }
}

pub fn select(
    data: &mut Dataset,
    levels: &Levels,
    order: &Order,
    task: Task,
    most: usize,
) -> Result<Selection> {
    let (count, rows) = (levels.categories.len(), levels.targets.len());
    let size = SAMPLE_ROWS.min(SAMPLE_LEVELS / count).min(rows).max(1);
    let at_once = BATCH.min(rayon::current_num_threads());
    let _lease =
        data.reserve_for("the choice of combinations", 4 * rows + size * (4 * count + 56 + 52 * at_once))?;
    let lease = Lease::new(Arc::clone(data.rows.host()));
    let mut sample = Sample::new(levels, order, task, size)?;
    let judge_all = |sample: &Sample, candidates: &[Vec<u32>], judged_at: usize| {
        let mut judged = Vec::with_capacity(candidates.len());
        for batch in candidates.chunks(BATCH) {
            lease.check_cancelled()?;
            judged.par_extend(batch.par_iter().map(|categories| sample.judge(categories.clone(), judged_at)));
        }
        Result::Ok(judged)
    };
    let singles: Vec<Vec<u32>> = (0..count as u32).map(|category| vec![category]).collect();
    let mut singles = judge_all(&sample, &singles, 0)?;
    // For rare levels `z` grows as the rows do, so the sample understates what a large log shows.
    let telling_z_squared = TELLING_Z_SQUARED * (size as f64 / rows as f64).powi(2);
    let is_telling = |single: &Candidate| {
        single.z_squared >= telling_z_squared && !sample.gives_labels_away(&single.categories)
    };
    let is_telling = singles.iter().map(is_telling).collect();
    let mut combinations = Vec::new();
    if most == 0 || count < 2 {
        return Ok(Selection { is_telling, combinations });
    }
    singles.sort_by(|a, b| b.gain.total_cmp(&a.gain));
    // The second sweep takes up what the first left, which pairs would otherwise be credited with.
    for single in singles.iter().chain(&singles) {
        lease.check_cancelled()?;
        sample.add(&sample.judge(single.categories.clone(), 0));
    }
    let partners: Vec<u32> =
        singles.iter().take(MAX_COMBINED_CATEGORIES).map(|single| single.categories[0]).collect();
    let mut seen = HashSet::default();
    let mut extensions = |base: &[u32]| -> Vec<Vec<u32>> {
        let extend = |&partner: &u32| {
            let mut categories = [base, &[partner]].concat();
            categories.sort_unstable();
            let radix = |&category: &u32| levels.categories[category as usize].slots.len() as u64 + 1;
            let has_keys = categories.iter().map(radix).try_fold(1, u64::checked_mul).is_some();
            (base.len() < MAX_COMBINED
                && !base.contains(&partner)
                && has_keys
                && seen.insert(categories.clone()))
            .then_some(categories)
        };
        partners.iter().filter_map(extend).collect()
    };
    let pairs: Vec<Vec<u32>> = partners.iter().flat_map(|&partner| extensions(&[partner])).collect();
    let (mut candidates, mut cells, mut leaks) = (judge_all(&sample, &pairs, 0)?, 0.0, Vec::new());
    let min_z_squared = Z_SQUARED_PER_LOG_PAIRS * (pairs.len() as f64).ln();
    while combinations.len() < most {
        candidates.retain(|candidate| candidate.z_squared > min_z_squared);
        candidates.sort_by(|a, b| a.gain.total_cmp(&b.gain));
        let Some(best) = candidates.pop_if(|best| best.judged_at == combinations.len()) else {
            let stale = candidates.drain(candidates.len().saturating_sub(BATCH)..);
            let stale: Vec<Vec<u32>> = stale.map(|candidate| candidate.categories).collect();
            if stale.is_empty() {
                break;
            }
            candidates.extend(judge_all(&sample, &stale, combinations.len())?);
            continue;
        };
        // Its extensions have the same fault, in cells that may be too small to show it.
        if leaks.iter().any(|leak: &Vec<u32>| leak.iter().all(|category| best.categories.contains(category)))
        {
            continue;
        }
        if sample.gives_labels_away(&best.categories) {
            leaks.push(best.categories);
            continue;
        }
        let more_cells = cells + sample.estimate_cells(&best.categories, rows);
        if more_cells <= MAX_CELLS {
            cells = more_cells;
            sample.add(&best);
            candidates.extend(judge_all(&sample, &extensions(&best.categories), combinations.len() + 1)?);
            combinations.push(best.categories);
        }
    }
    Ok(Selection { is_telling, combinations })
}
