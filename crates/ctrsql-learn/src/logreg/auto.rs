//! Chooses the L2 penalty by the log loss of held-out training rows.
//!
//! The search is over `l2` times the total weight: the precision of a prior on the weights, which
//! changes little with the number of rows. So a large log can be judged by a sample of it.

use rayon::prelude::*;

use super::Settings;
use super::batch::{self, Prepared};
use super::objective::summed_loss;
use super::trace::Trace;
use crate::Result;
use crate::dataset::Dataset;
use crate::order::Draws;
use crate::random::{Random, unit};
use crate::rolled_up::{Impressions, is_rolled_up};
use crate::rows::{Row, RowStore};

const FOLDS: u64 = 5;
/// Up to this many rows, each fold is held out in turn. Above, one fold has rows enough.
const CROSS_VALIDATED_ROWS: usize = 50_000;
/// A log is judged by this share of its rows, within these bounds.
const SAMPLE_SHARE: f64 = 0.125;
const SAMPLE_ROWS: (f64, f64) = (200_000.0, 1_000_000.0);
/// Exponents count factors of the square root of 2, so the search strides by a factor of 4.
const STRIDE: i32 = 4;
const MAX_STRIDES: usize = 10;
const LEAST_GAIN: f64 = 1e-6;

/// The share of a log's rows that it is judged by. It may be above 1.
pub fn sample_share(rows: usize) -> f64 {
    (rows as f64 * SAMPLE_SHARE).clamp(SAMPLE_ROWS.0, SAMPLE_ROWS.1) / rows as f64
}

pub fn choose_l2(whole: &Dataset, prepared: &Prepared, settings: &Settings, share: f64) -> Result<f64> {
    let precision = |exponent: i32| (f64::from(exponent) / 2.0).exp2();
    let total_weight = whole.rows.totals().weight;
    let first = (2.0 * (16.0 * typical_scale_squared(prepared)).log2()).round() as i32;
    let mut folds = split(whole, settings, share)?;
    if folds.is_empty() {
        return Ok(precision(first - 2 * STRIDE) / total_weight);
    }
    let mut loss_at = |exponent: i32| -> Result<f64> {
        let held_out = |fold: &mut Fold| fold.held_out_loss(settings, precision(exponent));
        let sums: Vec<(f64, f64)> = folds.par_iter_mut().map(held_out).collect::<Result<_>>()?;
        Ok(sums.iter().map(|sum| sum.0).sum::<f64>() / sums.iter().map(|sum| sum.1).sum::<f64>())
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
            let bend = behind - 2.0 * here + ahead;
            let vertex = if bend > LEAST_GAIN { (behind - ahead) / (2.0 * bend) } else { 0.0 };
            best += (f64::from(stride) * vertex.clamp(-0.5, 0.5)).round() as i32;
            break;
        }
        (best, behind, here) = (best + stride, here, ahead);
    }
    Ok(precision(best) / total_weight)
}

/// The geometric mean, over all entries, of a feature's squared size as the penalty sees it.
fn typical_scale_squared(whole: &Prepared) -> f64 {
    let (mut logs, mut weight) = (0.0, 0.0);
    for (slot, moments) in whole.moments.iter().enumerate().skip(1) {
        let deviation = whole.deviations.as_ref().map_or(1.0, |deviations| deviations[slot]);
        if deviation > 0.0 {
            logs += moments.weight * (moments.scale_squared() / deviation.powi(2)).ln();
            weight += moments.weight;
        }
    }
    if weight > 0.0 { (logs / weight).exp() } else { 1.0 }
}

struct Fold {
    training: Dataset,
    prepared: Prepared,
    /// In the slots of `training`, less the features that it lacks.
    held_out: RowStore,
    /// The last optimum, from which the next search starts.
    weights: Vec<f64>,
}

impl Fold {
    /// The summed loss and weight of the held-out rows.
    fn held_out_loss(&mut self, settings: &Settings, precision: f64) -> Result<(f64, f64)> {
        let rows = &self.training.rows;
        let objective = self.prepared.objective(
            &self.training,
            settings.l1,
            precision / rows.totals().weight,
            settings.intercept,
        );
        let tol = if rows.totals().rows > CROSS_VALIDATED_ROWS { 1e-5 } else { 1e-7 };
        let mut trace =
            Trace::new(&**rows.host(), 100, settings.tol.map_or(tol, |asked| asked.clamp(tol, 1e-5)));
        batch::solve(&objective, &self.prepared.moments, &mut self.weights, &mut trace)?;
        Ok((summed_loss(&self.held_out, &self.weights)?, self.held_out.totals().weight))
    }
}

/// The folds that have both classes to train on and some rows held out.
fn split(whole: &Dataset, settings: &Settings, share: f64) -> Result<Vec<Fold>> {
    let rows = &whole.rows;
    let draws = Draws::new(rows)?;
    let (count, splits_rows) = (rows.totals().rows, is_rolled_up(rows)?);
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
        let prepared = Prepared::new(&mut training, settings.standardize)?;
        let held_out = renumber(set_aside, &training, whole.slots())?;
        let weights = prepared.objective(&training, 0.0, 0.0, settings.intercept).baseline();
        Ok(Some(Fold { training, prepared, held_out, weights }))
    };
    let folds = if count <= CROSS_VALIDATED_ROWS { FOLDS } else { 1 };
    (0..folds).into_par_iter().filter_map(|fold| make_fold(fold).transpose()).collect()
}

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
