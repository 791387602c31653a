//! `l2: 'auto'`: chooses the L2 penalty by the log loss of held-out training rows.
//!
//! The search is over `l2` times the total weight, which is the precision of a Gaussian prior on each
//! weight and changes little with the number of rows. So a large log can be judged by a sample of it.
//!
//! The precision is `sqrt(2)^exponent`. The search strides downhill until the held-out loss rises, and ends
//! at the vertex of the parabola through the last three losses. Each fit starts from the one before.

use rayon::prelude::*;

use super::batch::{self, FeatureStats};
use super::objective::PenaltyScales;
use super::passes::summed_loss;
use super::settings::Settings;
use super::trace::Trace;
use crate::Result;
use crate::dataset::Dataset;
use crate::holdout::Holdout;
use crate::learner::Task;
use crate::random::{Random, unit};
use crate::rolled_up::Impressions;
use crate::rows::{Row, RowStore};

const FOLDS: u64 = 5;
/// Up to this many rows, each fold is held out in turn. Above, one fold has rows enough.
const CROSS_VALIDATED_ROWS: usize = 50_000;
/// A log is judged by this share of its rows, within these bounds. The search makes several fits, so an
/// eighth keeps its cost near that of the final one.
const SAMPLE_SHARE: f64 = 0.125;
const SAMPLE_ROWS: (f64, f64) = (200_000.0, 1_000_000.0);
/// Where the search starts. On Criteo's and Avazu's logs, the best precision is within a stride of it.
const FIRST_PRECISION: f64 = 16.0;
/// In exponents: a factor of 4, over which the loss is close to a parabola.
const STRIDE: i32 = 4;
/// A factor of a million from the start, either way.
const MAX_STRIDES: usize = 10;
/// A smaller fall in the mean loss counts as none.
const LEAST_GAIN: f64 = 1e-6;
/// The fits need only rank the penalties. Those of a single large fold are looser, to save passes.
const FOLD_TOL: f64 = 1e-7;
const LARGE_FOLD_TOL: f64 = 1e-5;
/// A looser `tol` loosens a large fold's too, up to here. Held-out losses a stride apart differ by ten times as much.
const LOOSEST_FOLD_TOL: f64 = 1e-4;
const FOLD_MAX_ITER: usize = 100;
/// A model that beats a constant by less than this, in log loss summed over the held-out rows, is within
/// one standard error of it: the standard error of a summed gain `g` is about `sqrt(2 * g)`.
const SIGNIFICANT_GAIN: f64 = 2.0;
/// In cross-validation each row is trained on as well as held out, which doubles the gain's variance.
const SIGNIFICANT_CROSS_VALIDATED_GAIN: f64 = 2.0 * SIGNIFICANT_GAIN;
/// Such a gain is as likely noise, so the penalty is raised by this exponent, a factor of 16. That keeps
/// most of the model's ranking, and takes its probabilities close to the constant.
const NO_SIGNAL_EXPONENT: i32 = 2 * STRIDE;
/// With fewer held-out rows, even a strong signal may fail that test, so it is not made.
const MIN_TESTED_ROWS: f64 = 1000.0;

/// The share of a log's rows that it is judged by. It may be above 1.
pub fn sample_share(rows: usize) -> f64 {
    (rows as f64 * SAMPLE_SHARE).clamp(SAMPLE_ROWS.0, SAMPLE_ROWS.1) / rows as f64
}

pub fn choose_l2(whole: &Dataset, stats: &FeatureStats, settings: &Settings, share: f64) -> Result<f64> {
    let precision = |exponent: i32| (f64::from(exponent) / 2.0).exp2();
    let total_weight = whole.rows.totals().weight;
    let first = (2.0 * (FIRST_PRECISION * typical_scale_squared(stats)).log2()).round() as i32;
    let holdout =
        Holdout::new(&whole.rows, Task::Classification, stats.scales.units())?.with_indices(&whole.indices);
    let mut folds = split(whole, stats, settings, &holdout, share)?;
    if folds.is_empty() {
        return Ok(precision(first - 2 * STRIDE) / total_weight);
    }
    let held_out_weight: f64 = folds.iter().map(|fold| fold.held_out.totals().weight).sum();
    let held_out_rows = match holdout.splits_rows() {
        true => held_out_weight,
        false => folds.iter().map(|fold| fold.held_out.totals().rows as f64).sum(),
    };
    // Each fold's weights are still those of the best constant.
    let constant_losses = folds.iter().map(|fold| summed_loss(&fold.held_out, &fold.weights));
    let constant_loss = constant_losses.sum::<Result<f64>>()? / held_out_weight;
    let mut loss_at = |exponent: i32| -> Result<f64> {
        let held_out = |fold: &mut Fold| fold.held_out_loss(settings, precision(exponent));
        let losses: Vec<f64> = folds.par_iter_mut().map(held_out).collect::<Result<_>>()?;
        Ok(losses.iter().sum::<f64>() / held_out_weight)
    };

    // Walk downhill until the loss at `best` is below both its neighbours'.
    let (stronger, at_first) = (loss_at(first + STRIDE)?, loss_at(first)?);
    let (stride, mut best, mut behind, mut here) = match stronger < at_first - LEAST_GAIN {
        true => (STRIDE, first + STRIDE, at_first, stronger),
        false => (-STRIDE, first, stronger, at_first),
    };
    for _ in 0..MAX_STRIDES {
        let ahead = loss_at(best + stride)?;
        if ahead >= here - LEAST_GAIN {
            let curvature = behind - 2.0 * here + ahead;
            let vertex = if curvature > LEAST_GAIN { (behind - ahead) / (2.0 * curvature) } else { 0.0 };
            best += (f64::from(stride) * vertex.clamp(-0.5, 0.5)).round() as i32;
            break;
        }
        (best, behind, here) = (best + stride, here, ahead);
    }
    let significant_gain = if folds.len() > 1 { SIGNIFICANT_CROSS_VALIDATED_GAIN } else { SIGNIFICANT_GAIN };
    if held_out_rows >= MIN_TESTED_ROWS && (constant_loss - here) * held_out_rows < significant_gain {
        best += NO_SIGNAL_EXPONENT;
    }
    Ok(precision(best) / total_weight)
}

/// The geometric mean, over all entries, of a feature's squared size as the penalty sees it.
fn typical_scale_squared(whole: &FeatureStats) -> f64 {
    if whole.scales.units().is_some() {
        return 1.0;
    }
    let (mut logs, mut weight) = (0.0, 0.0);
    for (slot, moments) in whole.moments.iter().enumerate().skip(1) {
        let deviation = whole.scales.of_l2().map_or(1.0, |deviations| deviations[slot]);
        if deviation > 0.0 {
            logs += moments.weight * (moments.scale_squared() / deviation.powi(2)).ln();
            weight += moments.weight;
        }
    }
    if weight > 0.0 { (logs / weight).exp() } else { 1.0 }
}

struct Fold {
    training: Dataset,
    stats: FeatureStats,
    /// In the slots of `training`, less the features that it lacks.
    held_out: RowStore,
    /// The last optimum, from which the next search starts.
    weights: Vec<f64>,
}

impl Fold {
    /// The summed loss of the held-out rows.
    fn held_out_loss(&mut self, settings: &Settings, precision: f64) -> Result<f64> {
        let rows = &self.training.rows;
        let objective = self.stats.objective(
            &self.training,
            settings.l1,
            precision / rows.totals().weight,
            settings.intercept,
        );
        let is_large = rows.totals().rows > CROSS_VALIDATED_ROWS;
        let (tol, loosest) =
            if is_large { (LARGE_FOLD_TOL, LOOSEST_FOLD_TOL) } else { (FOLD_TOL, LARGE_FOLD_TOL) };
        let mut trace = Trace::new(
            &**rows.host(),
            FOLD_MAX_ITER,
            settings.tol.map_or(tol, |asked| asked.clamp(tol, loosest)),
        );
        batch::solve(&objective, &self.stats.moments, &mut self.weights, &mut trace)?;
        summed_loss(&self.held_out, &self.weights)
    }
}

/// The folds that have both classes to train on and some rows held out.
fn split(
    whole: &Dataset,
    whole_stats: &FeatureStats,
    settings: &Settings,
    holdout: &Holdout,
    share: f64,
) -> Result<Vec<Fold>> {
    let rows = &whole.rows;
    let draws = holdout.draws(rows)?;
    let (count, splits_rows) = (rows.totals().rows, holdout.splits_rows());
    let make_fold = |fold: u64| -> Result<Option<Fold>> {
        let (mut training, mut set_aside) = (rows.sibling(), rows.sibling());
        rows.try_for_each(|number, row| match draws.of_row[number] {
            draw if splits_rows => {
                let mut random = Random::new(draw);
                let sampled = Impressions::of(&row).take(share, &mut random);
                let held_out = sampled.deal(FOLDS, &mut random).nth(fold as usize).unwrap_or(sampled);
                held_out.push(row, &mut set_aside)?;
                sampled.without(held_out).push(row, &mut training)
            }
            draw if unit(draw) >= share => Ok(()),
            draw if draw % FOLDS == fold => set_aside.push(row),
            _ => training.push(row),
        })?;
        let totals = training.totals();
        if set_aside.totals().rows == 0 || totals.clicks <= 0.0 || totals.clicks >= totals.weight {
            return Ok(None);
        }
        let mut training = Dataset::new(training, whole.slots() as u32, &[])?;
        let mut stats = FeatureStats::new(&mut training, settings.standardize, false)?;
        if let Some(scales) = whole_stats.scales.units() {
            // The fold's indices are the whole's slots, but for the intercept's.
            let scale = |&slot: &u32| scales.get(slot as usize).copied().unwrap_or(1.0);
            stats.scales = PenaltyScales::Units(training.indices.iter().map(scale).collect());
        }
        let held_out = renumber(set_aside, &training, whole.slots())?;
        let weights = stats.objective(&training, 0.0, 0.0, settings.intercept).baseline();
        Ok(Some(Fold { training, stats, held_out, weights }))
    };
    let folds = if count <= CROSS_VALIDATED_ROWS { FOLDS } else { 1 };
    (0..folds).into_par_iter().filter_map(|fold| make_fold(fold).transpose()).collect()
}

/// The rows in the slots of `like`, less the features that it lacks.
fn renumber(mut rows: RowStore, like: &Dataset, size: usize) -> Result<RowStore> {
    let mut slot_of = vec![0; size];
    (0..).zip(&like.indices).skip(1).for_each(|(slot, &index)| slot_of[index as usize] = slot);
    let mut renumbered = rows.sibling();
    let (mut indices, mut values) = (Vec::new(), Vec::new());
    rows.seal();
    rows.try_for_each(|_, row| {
        indices.clear();
        values.clear();
        for (entry, &index) in
            row.indices.iter().enumerate().filter(|(_, index)| slot_of[**index as usize] != 0)
        {
            indices.push(slot_of[index as usize]);
            values.extend(row.values.get(entry));
        }
        renumbered.push(Row { indices: &indices, values: &values, ..row })
    })?;
    renumbered.seal();
    Ok(renumbered)
}

/// The memory that the choice needs beside the rows, at its peak.
pub fn bytes_needed(data: &Dataset) -> usize {
    24 * data.rows.totals().rows + 2 * batch::bytes_per_slot(data) * data.slots()
}
