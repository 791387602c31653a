//! `l2: 'auto'`: chooses the L2 penalty by the log loss of held-out training rows.
//!
//! As for two classes, the search is over the precision of a Gaussian prior on each weight, which is `l2`
//! times the total weight. It strides downhill, and ends at the vertex of a parabola through three losses.

use rayon::prelude::*;

use super::objective::Objective;
use super::solve::solve;
use crate::Result;
use crate::classes::class_shares;
use crate::dataset::Dataset;
use crate::holdout::Holdout;
use crate::learner::Task;
use crate::logreg::{FeatureStats, Settings, Trace, sample_share};
use crate::random::{Random, unit};
use crate::rolled_up::Impressions;
use crate::rows::{Row, RowStore};

const FOLDS: u64 = 5;
/// Up to this many rows, each fold is held out in turn. Above, one fold has rows enough.
const CROSS_VALIDATED_ROWS: usize = 10_000;
/// Where the search starts, and the factor of one stride, over which the loss is close to a parabola.
const FIRST_PRECISION: f64 = 8.0;
const STRIDE: f64 = 4.0;
const MAX_STRIDES: usize = 8;
/// A stride that lowers the loss by less than this is the last.
const LEAST_GAIN: f64 = 1e-5;
/// The fits need only rank the penalties.
const FOLD_TOL: f64 = 1e-5;
const FOLD_MAX_ITER: usize = 100;

struct Fold {
    training: Dataset,
    stats: FeatureStats,
    shares: Vec<f64>,
    /// In the slots of `training`, less the features and classes that it lacks.
    held_out: RowStore,
}

impl Fold {
    /// `None` if it has no rows to hold out, or one class to train on.
    fn new(
        whole: &Dataset,
        settings: &Settings,
        [mut training, mut aside]: [RowStore; 2],
    ) -> Result<Option<Self>> {
        training.seal();
        aside.seal();
        let Ok(shares) = class_shares(&training) else { return training.check_cancelled().map(|()| None) };
        let mut training = Dataset::new(training, whole.slots() as u32, &[])?;
        let stats = FeatureStats::new(&mut training, settings.standardize, settings.scale())?;
        let mut slot_of = vec![0; whole.slots()];
        (0..).zip(&training.indices).skip(1).for_each(|(slot, &index)| slot_of[index as usize] = slot);
        let (mut held_out, mut indices, mut values) = (aside.sibling(), Vec::new(), Vec::new());
        aside.try_for_each(|_, row| {
            let known = || (0..row.indices.len()).filter(|&entry| slot_of[row.indices[entry] as usize] != 0);
            indices.splice(.., known().map(|entry| slot_of[row.indices[entry] as usize]));
            values.splice(.., known().filter_map(|entry| row.values.get(entry).copied()));
            match shares.get(row.label as usize) {
                Some(&share) if share > 0.0 => {
                    held_out.push(Row { indices: &indices, values: &values, ..row })
                }
                _ => Ok(()),
            }
        })?;
        held_out.seal();
        Ok((held_out.totals().rows > 0).then_some(Self { training, stats, shares, held_out }))
    }

    /// The summed loss of the held-out rows.
    fn loss(&self, settings: &Settings, precision: f64) -> Result<f64> {
        let rows = &self.training.rows;
        let penalties = (settings.l1, precision / rows.totals().weight);
        let objective =
            Objective::new(&self.training, &self.stats, &self.shares, penalties, settings.intercept);
        let (weights, _) = solve(&objective, &mut Trace::new(&**rows.host(), FOLD_MAX_ITER, FOLD_TOL))?;
        Ok(objective.loss_of(&self.held_out, &weights)? * self.held_out.totals().weight)
    }
}

fn split(whole: &Dataset, stats: &FeatureStats, settings: &Settings) -> Result<Vec<Fold>> {
    let (rows, count) = (&whole.rows, whole.rows.totals().rows);
    let holdout = Holdout::new(rows, Task::Multiclass, stats.scales.units())?.with_indices(&whole.indices);
    let (draws, share) = (holdout.draws(rows)?, sample_share(count));
    let make_fold = |fold: u64| {
        let mut sides = [rows.sibling(), rows.sibling()];
        rows.try_for_each(|number, row| match draws.of_row[number] {
            draw if holdout.splits_rows() => {
                let mut random = Random::new(draw);
                let parts = Impressions::for_task(Task::Multiclass, &row).take(share, &mut random);
                let held_out = parts.deal(FOLDS, &mut random).nth(fold as usize).unwrap_or(parts);
                parts
                    .without(held_out)
                    .push(row, &mut sides[0])
                    .and_then(|()| held_out.push(row, &mut sides[1]))
            }
            draw if unit(draw) < share => sides[usize::from(draw % FOLDS == fold)].push(row),
            _ => Ok(()),
        })?;
        Fold::new(whole, settings, sides)
    };
    let folds = if count <= CROSS_VALIDATED_ROWS { FOLDS } else { 1 };
    (0..folds).filter_map(|fold| make_fold(fold).transpose()).collect()
}

pub fn choose_l2(whole: &Dataset, stats: &FeatureStats, settings: &Settings) -> Result<f64> {
    let (folds, total_weight) = (split(whole, stats, settings)?, whole.rows.totals().weight);
    let precision = |strides: f64| FIRST_PRECISION * STRIDE.powf(strides);
    if folds.is_empty() {
        return Ok(precision(-2.0) / total_weight);
    }
    let held_out_weight: f64 = folds.iter().map(|fold| fold.held_out.totals().weight).sum();
    let loss_at = |strides: f64| -> Result<f64> {
        let losses = folds.par_iter().map(|fold| fold.loss(settings, precision(strides)));
        Ok(losses.collect::<Result<Vec<f64>>>()?.iter().sum::<f64>() / held_out_weight)
    };
    let (stronger, first) = (loss_at(1.0)?, loss_at(0.0)?);
    let (direction, mut best, mut losses) =
        if stronger < first { (1.0, 1.0, [first, stronger]) } else { (-1.0, 0.0, [stronger, first]) };
    for _ in 0..MAX_STRIDES {
        let ([behind, here], ahead) = (losses, loss_at(best + direction)?);
        if ahead > here - LEAST_GAIN {
            let vertex = (behind - ahead) / (2.0 * (behind - 2.0 * here + ahead).max(LEAST_GAIN));
            // In quarters of a stride, so that the last digits of the fits do not show in the choice.
            best += direction * (4.0 * vertex.clamp(-0.5, 0.5)).round() / 4.0;
            break;
        }
        (best, losses) = (best + direction, [here, ahead]);
    }
    Ok(precision(best) / total_weight)
}
