//! Runs the solver against the shards. It holds only vectors the size of the model.

use std::cell::Cell;
use std::sync::Arc;

use super::protocol::{BroadcastId, Reduction, ReductionRequest, Shards, TOTALS};
use super::{lbfgs, local_newton};
use crate::cholesky::dot;
use crate::dataset::{Dataset, INTERCEPT, rank_features};
use crate::learner::Trained;
use crate::linear::Weights;
use crate::logreg::descent;
use crate::logreg::newton::{self, DENSE_SLOTS};
use crate::logreg::objective::{Objective, PenaltyScales};
use crate::logreg::passes::{Block, Passes, Rows};
use crate::logreg::report::FitReport;
use crate::logreg::settings::{Settings, Solver, loose_tol};
use crate::logreg::solve::solve_on;
use crate::logreg::trace::Trace;
use crate::logreg::trainer::Logreg;
use crate::moments::{Moments, deviations, shifts_to_zero, unit_scales};
use crate::rows::{RowStore, Totals};
use crate::{Host, Lease, Result};

/// The result of `l2: 'auto'` on a sample of the rows.
pub struct SampleFit {
    /// `l2` times the total weight.
    pub precision: f64,
    /// The sample's own optimum, to start from.
    pub weights: Weights,
}

impl SampleFit {
    pub fn to_numbers(&self) -> Vec<f64> {
        let entries = self.weights.entries().flat_map(|(index, weight)| [index.into(), weight]);
        [self.precision, self.weights.intercept].into_iter().chain(entries).collect()
    }

    pub fn from_numbers(numbers: &[f64]) -> Option<Self> {
        let (&[precision, intercept], entries) = numbers.as_chunks().0.split_first()?;
        let entries = entries.iter().map(|&[index, weight]| (index as u32, weight));
        Some(Self { precision, weights: Weights::of_entries(intercept, entries.collect()) })
    }
}

pub fn fit_sample(logreg: &Logreg, rows: RowStore, size: u32) -> Result<SampleFit> {
    let mut data = Dataset::new(rows, size, &[])?;
    let totals = data.rows.totals();
    let has_both_classes = totals.clicks > 0.0 && totals.clicks < totals.weight;
    let settings = Settings { tol: Some(loose_tol(totals)), max_iter: None, ..logreg.settings };
    let mut weights = Vec::new();
    let report = solve_on(&mut data, &settings, &mut weights, 1.0)?;
    let weights = if has_both_classes { Weights::of_slots(&data, &weights) } else { Weights::default() };
    Ok(SampleFit { precision: report.l2 * totals.weight, weights })
}

/// The same objective as on one machine. `sample_fit` must be given for `l2: 'auto'`.
pub fn fit(
    logreg: &Logreg,
    shards: &dyn Shards,
    sample_fit: Option<SampleFit>,
    host: &Arc<dyn Host>,
) -> Result<Trained> {
    let settings = logreg.settings;
    let is_batch = settings.solver == Solver::Batch;
    let mut rows =
        ShardedRows::count_features(shards, logreg.start_weights().map_or(&[], |start| &start.indices))?;
    // Two vectors for each remembered step, and about 14 for the rest of the solver.
    let vectors = 2 * lbfgs::REMEMBERED_STEPS + 14;
    let _memory = Lease::essential(host, "the solver's state", vectors * size_of::<f64>() * rows.slots())?;
    let sums = rows.reduce(Reduction::Moments)?;
    let moments: Vec<_> = sums.as_chunks().0.iter().copied().map(Moments::from_numbers).collect();
    let squares_about = |means: &[f64]| rows.reduce_with(means, |means| Reduction::SquaresAbout { means });
    let deviations = || deviations(rows.totals, &rows.counts, &moments, squares_about);
    let scales = match (settings.standardize, settings.scale()) {
        (true, _) => PenaltyScales::Deviations(deviations()?),
        (_, true) => {
            unit_scales(rows.totals, &moments, deviations)?.map_or(PenaltyScales::None, PenaltyScales::Units)
        }
        _ => PenaltyScales::None,
    };
    let mut shifts = Vec::new();
    if is_batch && settings.intercept {
        shifts =
            shifts_to_zero(&rows.counts, &moments, |slots| rows.reduce(Reduction::LeastValues { slots }))?;
        rows.shifts = (!shifts.is_empty()).then(|| shards.broadcast(&shifts)).transpose()?;
    }
    drop(sums);

    let l2 = settings
        .l2
        .or(sample_fit.as_ref().map(|sample_fit| sample_fit.precision / rows.totals.weight))
        .unwrap_or(0.0);
    let objective: Objective<dyn Passes> =
        Objective { data: &rows, l1: settings.l1, l2, intercept: settings.intercept, scales: &scales };
    let sample_weights = sample_fit
        .as_ref()
        .map(|sample_fit| &sample_fit.weights)
        .filter(|weights| !weights.indices.is_empty());
    let mut weights = if is_batch { objective.baseline() } else { descent::start(rows.slots(), &settings) };
    if let Some(start) = logreg.start_weights().map(|start| &**start).or(sample_weights) {
        weights = start.by_slot(&rows.indices);
        objective.pin(&mut weights);
        weights[INTERCEPT] += dot(&shifts, &weights);
    }
    let tol = settings.tol(rows.totals.rows);
    let mut trace = Trace::new(&**host, settings.max_iter(), tol);
    let suits_lbfgs = is_batch && l2 > 0.0 && settings.l1 == 0.0 && rows.slots() > DENSE_SLOTS;
    let steps =
        suits_lbfgs.then(|| shards.broadcast(&local_newton::steps(&objective, &moments, shards.count())));
    drop(moments);
    let by_lbfgs = match steps.transpose()? {
        Some(steps) => lbfgs::minimise(
            &objective,
            &|residual| rows.local_newton(steps, residual),
            &mut weights,
            &mut trace,
        )?,
        None => None,
    };
    let stop_reason = match by_lbfgs {
        Some(stop_reason) => stop_reason,
        None if is_batch => newton::minimise(&objective, &mut weights, &mut trace)?,
        None => descent::descend(&objective, &mut weights, &settings, &mut trace)?,
    };
    weights[INTERCEPT] -= dot(&shifts, &weights);
    let trained = FitReport::new(l2, scales, trace, stop_reason)
        .into_model(Weights::of_indices(&rows.indices, &weights), settings);
    trained.checked()
}

/// The rows of all the shards, with the slots that they have agreed on.
struct ShardedRows<'a> {
    shards: &'a dyn Shards,
    totals: Totals,
    indices: Vec<u32>,
    counts: Vec<u64>,
    numbering: BroadcastId,
    shifts: Option<BroadcastId>,
    at: Cell<Option<BroadcastId>>,
}

impl<'a> ShardedRows<'a> {
    fn count_features(shards: &'a dyn Shards, also: &[u32]) -> Result<Self> {
        let answer = shards.reduce(ReductionRequest {
            reduction: Reduction::Counts,
            numbering: None,
            shifts: None,
        })?;
        let totals = Totals {
            rows: answer[0] as usize,
            entries: answer[1] as u64,
            weight: answer[2],
            clicks: answer[3],
        };
        let found = answer[TOTALS..].as_chunks().0.iter().map(|&[index, count]| (index as u32, count as u64));
        let ranked = rank_features(found.collect(), also);
        let numbering =
            shards.broadcast(&ranked.iter().map(|&(index, _)| index.into()).collect::<Vec<f64>>())?;
        let (indices, counts) = std::iter::once((u32::MAX, totals.rows as u64)).chain(ranked).unzip();
        Ok(Self { shards, totals, indices, counts, numbering, shifts: None, at: Cell::new(None) })
    }

    fn reduce(&self, reduction: Reduction) -> Result<Vec<f64>> {
        self.shards.reduce(ReductionRequest {
            reduction,
            numbering: Some(self.numbering),
            shifts: self.shifts,
        })
    }

    /// A reduction that needs a vector which no later one does.
    fn reduce_with(
        &self,
        numbers: &[f64],
        reduction: impl FnOnce(BroadcastId) -> Reduction,
    ) -> Result<Vec<f64>> {
        let id = self.shards.broadcast(numbers)?;
        let answer = self.reduce(reduction(id));
        self.shards.release(id);
        answer
    }

    /// The mean of the shards' own Newton steps, for a negative gradient of the mean loss.
    fn local_newton(&self, steps: BroadcastId, residual: &[f64]) -> Result<Vec<f64>> {
        let (at, total_weight) = (self.at(), self.totals.weight);
        let summed: Vec<f64> = residual.iter().map(|part| part * total_weight).collect();
        let passes = local_newton::passes(self.shards.count());
        self.reduce_with(&summed, |residual| Reduction::NewtonStep {
            at,
            residual,
            steps,
            total_weight,
            passes,
        })
    }

    fn at(&self) -> BroadcastId {
        self.at.get().expect("each method takes a gradient first")
    }
}

impl Rows for ShardedRows<'_> {
    fn totals(&self) -> Totals {
        self.totals
    }

    fn slots(&self) -> usize {
        self.indices.len()
    }
}

impl Passes for ShardedRows<'_> {
    fn gradient(&self, weights: &[f64]) -> Result<(f64, Vec<f64>)> {
        let at = self.shards.broadcast(weights)?;
        self.at.replace(Some(at)).into_iter().for_each(|earlier| self.shards.release(earlier));
        let mut gradient = self.reduce(Reduction::Gradient { at })?;
        Ok((gradient.pop().unwrap_or(f64::NAN), gradient))
    }

    fn hessian_block(&self, block: Block) -> Result<(Vec<f64>, Vec<f64>)> {
        let mut diagonal = self.reduce(Reduction::HessianBlock { at: self.at(), block })?;
        let halves = diagonal.split_off(self.slots());
        Ok((diagonal, halves))
    }

    fn hessian_times(&self, vector: &[f64]) -> Result<Vec<f64>> {
        self.reduce_with(vector, |vector| Reduction::HessianTimes { at: self.at(), vector })
    }

    fn largest_margin(&self, weights: &[f64]) -> Result<f64> {
        Ok(self.reduce_with(weights, |weights| Reduction::LargestMargin { weights })?[0])
    }
}
