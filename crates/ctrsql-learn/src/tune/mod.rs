//! k-fold cross-validation of several settings of a learner, on one copy of the rows.
//!
//! Each setting is fitted `k` times, each time without one fold, and scored on that fold.

mod metric;

use std::sync::Arc;

use rayon::prelude::*;

use super::dataset::Dataset;
use super::fields::Fields;
use super::holdout::Holdout;
use super::random::{Random, mix};
use super::rolled_up::Impressions;
use super::rows::{RowStore, rows_in};
use super::{Error, Lease, Need, Result};
use crate::classes::{MAX_CLASSES, best_class};
use crate::learner::{Learner, Predictor, Scratch, Task};
use metric::Scored;
pub use metric::{METRICS, Metric};

/// About the most that a solver keeps for each feature.
const BYTES_PER_SLOT: usize = 200;

pub struct Plan {
    /// All of one task.
    pub settings: Vec<Box<dyn Learner>>,
    /// How errors and warnings name each setting.
    pub names: Vec<String>,
    pub metric: Metric,
    pub folds: u8,
    pub seed: u64,
}

/// One setting on one fold.
pub struct Trial {
    pub score: f64,
    pub iterations: usize,
    pub converged: Option<bool>,
    pub warnings: Vec<String>,
}

impl Plan {
    /// Each setting's trials, by fold. `folds` gives each row's fold, or is empty to have them dealt.
    pub fn run(
        &self,
        rows: RowStore,
        size: u32,
        fields: Option<&Fields>,
        mut folds: Vec<u8>,
    ) -> Result<Vec<Vec<Trial>>> {
        let mut whole = Dataset::new(rows, size, &[])?.with_fields(fields);
        let holdout =
            folds.is_empty().then(|| Holdout::new(&whole.rows, self.settings[0].task(), None)).transpose()?;
        match &holdout {
            Some(holdout) if holdout.splits_rows() => {
                (whole, folds) = self.deal_impressions(whole, holdout)?
            }
            Some(holdout) => folds = self.deal(&mut whole.rows, holdout)?,
            None => {}
        }
        let _lease = whole.reserve(1 + size_of::<Scored>(), 0)?;
        // Several fits in parallel scale better than one fit on several threads. Each task copies one
        // fold's training rows, and tries its share of the settings on them.
        let (count, threads) = (usize::from(self.folds), rayon::current_num_threads());
        let even_shares =
            (1..threads).find(|shares| (shares * count).is_multiple_of(threads)).unwrap_or(threads);
        let has_room = |shares: &usize| {
            let bytes = shares * count * (2 * whole.rows.bytes() + BYTES_PER_SLOT * whole.slots());
            Lease::new(Arc::clone(whole.rows.host())).try_grow(bytes, Need::Spillable)
        };
        let parallel_shares = [even_shares.min(self.settings.len()), 1].into_iter().find(has_room);
        let shares = parallel_shares.unwrap_or(1);
        if parallel_shares.is_some() && shares * count >= threads {
            whole.rows.keep_to_one_thread();
        }
        let run = |task: usize| self.try_fold(&whole, &folds, (task / shares) as u8, (task % shares, shares));
        let tasks: Vec<Result<Vec<Trial>>> = match parallel_shares {
            Some(_) => (0..shares * count).into_par_iter().with_max_len(1).map(run).collect(),
            None => (0..count).map(run).collect(),
        };
        let mut trials: Vec<Vec<Trial>> = self.settings.iter().map(|_| Vec::new()).collect();
        for (task, done) in tasks.into_iter().enumerate() {
            let own = trials.iter_mut().skip(task % shares).step_by(shares);
            own.zip(done?).for_each(|(trials, trial)| trials.push(trial));
        }
        Ok(trials)
    }

    /// Stratified folds: the rows of each class in turn are dealt round in the order of their draws.
    fn deal(&self, rows: &mut RowStore, holdout: &Holdout) -> Result<Vec<u8>> {
        rows.make_room(Holdout::BYTES_PER_ROW * rows.totals().rows)?;
        let task = self.settings[0].task();
        let mut draws = holdout.draws(rows)?;
        rows.try_for_each(|number, row| {
            let (class, bits) = match task {
                Task::Multiclass => (row.label as u64, MAX_CLASSES.ilog2() + 1),
                _ => (u64::from(task == Task::Classification && row.label == 0.0), 1),
            };
            draws.of_row[number] = class << (64 - bits) | mix(draws.of_row[number] ^ mix(self.seed)) >> bits;
            Ok(())
        })?;
        let mut folds = vec![0; draws.of_row.len()];
        let order = draws.order();
        let same_draw = |a: &u64, b: &u64| draws.of_row[*a as usize] == draws.of_row[*b as usize];
        for (copies, fold) in order.chunk_by(same_draw).zip((0..self.folds).cycle()) {
            copies.iter().for_each(|&number| folds[number as usize] = fold);
        }
        Ok(folds)
    }

    /// Makes each row of a rolled-up log a row in each fold, and gives those with their folds.
    fn deal_impressions(&self, mut whole: Dataset, holdout: &Holdout) -> Result<(Dataset, Vec<u8>)> {
        whole.rows.make_room(Holdout::BYTES_PER_ROW * whole.rows.totals().rows)?;
        let (draws, mut parts, mut folds) = (holdout.draws(&whole.rows)?, whole.rows.sibling(), Vec::new());
        whole.rows.try_for_each(|number, row| {
            let mut random = Random::new(draws.of_row[number] ^ mix(self.seed));
            for (fold, part) in (0..self.folds).zip(
                Impressions::for_task(self.settings[0].task(), &row).deal(self.folds.into(), &mut random),
            ) {
                part.push(row, &mut parts)?;
                folds.resize(parts.totals().rows, fold);
            }
            Ok(())
        })?;
        Ok((whole.remade(parts)?, folds))
    }

    /// Tries one of several shares of the settings on a fold.
    fn try_fold(
        &self,
        whole: &Dataset,
        folds: &[u8],
        fold: u8,
        (share, shares): (usize, usize),
    ) -> Result<Vec<Trial>> {
        let mut training = whole.part(|number| folds[number] != fold)?;
        let (totals, rows) = (training.rows.totals(), folds.len());
        let has_classes = self.settings[0].task() == Task::Classification;
        let fault = match totals.rows {
            count if count == rows => Some("holds none"),
            0 => Some("holds all"),
            _ if has_classes && (totals.clicks <= 0.0 || totals.clicks >= totals.weight) => {
                Some("leaves one class only")
            }
            _ => None,
        };
        if let Some(fault) = fault {
            return Err(Error::Refused(format!(
                "fold {fold} of {} {fault} of the {rows} rows; use more rows or fewer folds, and check the label",
                self.folds
            )));
        }
        let (mut warm, mut scored) = (Vec::new(), Vec::with_capacity(rows - totals.rows));
        let try_setting = |setting: usize| {
            let (learner, name) = (&self.settings[setting], &self.names[setting]);
            let refuse = |fault: &str| Error::Refused(format!("with {name} on fold {fold}, {fault}"));
            let trained =
                match learner.fit_trial(&mut training, &mut warm).and_then(|trained| trained.checked()) {
                    Err(Error::Refused(fault)) => return Err(refuse(&fault)),
                    other => other?,
                };
            score(&Predictor::new(trained.parameters, trained.output), whole, folds, fold, &mut scored)?;
            let score = self.metric.of(&mut scored, if learner.gives_margins() { 0.0 } else { 0.5 });
            if !score.is_finite() {
                return Err(refuse(
                    "the metric is undefined, as when the held-out labels are all alike; use fewer folds or another metric",
                ));
            }
            Ok(Trial {
                score,
                iterations: trained.history.iterations,
                converged: trained.converged,
                warnings: trained.warnings,
            })
        };
        (share..self.settings.len()).step_by(shares).map(try_setting).collect()
    }
}

/// Fills `scored` with the predictions for one fold's rows.
fn score(
    predictor: &Predictor,
    whole: &Dataset,
    folds: &[u8],
    fold: u8,
    scored: &mut Vec<Scored>,
) -> Result<()> {
    let (mut scratch, mut scores, mut buffer) = (Scratch::default(), Vec::new(), Vec::new());
    scored.clear();
    for page in whole.rows.pages() {
        whole.rows.check_cancelled()?;
        let rows = rows_in(page.load(&mut buffer)?).zip(&folds[page.first_row..]);
        for (row, _) in rows.filter(|(_, own)| **own == fold) {
            let (prediction, class) = match predictor.classes() {
                None => (predictor.output.prediction(predictor.sum(&row, &mut scratch)), None),
                Some(model) => {
                    predictor.class_scores(&row, &mut scratch, &mut scores);
                    let class = best_class(&scores) as u32;
                    model.to_probabilities(&mut scores);
                    (scores.get(row.label as usize).copied().unwrap_or(0.0), Some(class))
                }
            };
            scored.push(Scored { prediction, class, label: row.label, weight: row.weight });
        }
    }
    Ok(())
}
