//! Leads a fit through its rounds. It holds only vectors the size of the model.

use std::cell::Cell;
use std::sync::Arc;

use super::{BroadcastId, Reduction, ReductionRequest, Shards, TOTALS, quasi_newton};
use crate::cholesky::dot;
use crate::dataset::{Dataset, INTERCEPT, giveaway_suspects, rank_features};
use crate::learner::{Learner, Trained};
use crate::linear::Weights;
use crate::logreg::newton::{self, DENSE_SLOTS};
use crate::logreg::objective::{Objective, Rows};
use crate::logreg::passes::{Block, Passes};
use crate::logreg::trace::Trace;
use crate::logreg::trainer::{Course, giveaway_warning, solve_on};
use crate::logreg::{Logreg, Settings, Solver, descent, loose_tol};
use crate::moments::{Moments, deviations, shifts_to_zero};
use crate::rows::{RowStore, Totals};
use crate::{Host, Lease, Result};

/// What a sample of the rows says of a fit with `l2: 'auto'`.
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
    let course = solve_on(&mut data, &settings, &mut weights, 1.0)?;
    let weights = if has_both_classes { Weights::of_slots(&data, &weights) } else { Weights::default() };
    Ok(SampleFit { precision: course.l2 * totals.weight, weights })
}

/// The same objective as on one machine. `hint` must be given for `l2: 'auto'`.
pub fn fit(
    logreg: &Logreg,
    shards: &dyn Shards,
    hint: Option<SampleFit>,
    host: &Arc<dyn Host>,
) -> Result<Trained> {
    let settings = logreg.settings;
    let is_batch = settings.solver == Solver::Batch;
    let mut rows = Spread::survey(shards, logreg.start().map_or(&[], |start| &start.indices))?;
    let vectors = 2 * quasi_newton::REMEMBERED_STEPS + 14;
    let _memory = Lease::essential(host, "the solver's state", vectors * size_of::<f64>() * rows.slots())?;
    let giveaway = rows.giveaway()?;
    let sums = rows.ask(Reduction::Moments)?;
    let moments: Vec<_> =
        sums.as_chunks().0.iter().map(|&[weight, sum, squares]| Moments { weight, sum, squares }).collect();
    let squares_about = |means: &[f64]| rows.ask_of(means, |means| Reduction::SquaresAbout { means });
    let deviations = settings
        .standardize
        .then(|| deviations(rows.totals, &rows.counts, &moments, squares_about))
        .transpose()?;
    let mut shifts = Vec::new();
    if is_batch && settings.intercept {
        shifts = shifts_to_zero(&rows.counts, &moments, |slots| rows.ask(Reduction::LeastValues { slots }))?;
        rows.shifts = (!shifts.is_empty()).then(|| shards.send(&shifts)).transpose()?;
    }
    drop((sums, moments));

    let l2 = settings.l2.or(hint.as_ref().map(|hint| hint.precision / rows.totals.weight)).unwrap_or(0.0);
    let objective: Objective<dyn Passes> = Objective {
        data: &rows,
        l1: settings.l1,
        l2,
        intercept: settings.intercept,
        deviations: deviations.as_deref(),
    };
    let hinted = hint.as_ref().map(|hint| &hint.weights).filter(|weights| !weights.indices.is_empty());
    let mut weights = if is_batch { objective.baseline() } else { vec![0.0; rows.slots()] };
    if let Some(start) = logreg.start().or(hinted) {
        weights = start.by_slot(&rows.indices);
        objective.pin(&mut weights);
        weights[INTERCEPT] += dot(&shifts, &weights);
    }
    let tol = settings.tol(rows.totals.rows);
    let mut trace = Trace::new(&**host, settings.max_iter(), tol);
    let suits_quasi_newton = is_batch && l2 > 0.0 && settings.l1 == 0.0 && rows.slots() > DENSE_SLOTS;
    let quick = suits_quasi_newton
        .then(|| quasi_newton::minimise(&objective, &mut weights, &mut trace))
        .transpose()?;
    let ending = match quick.flatten() {
        Some(ending) => ending,
        None if is_batch => newton::minimise(&objective, &mut weights, &mut trace)?,
        None => descent::descend(&objective, &mut weights, settings.learning_rate(), &mut trace)?,
    };
    weights[INTERCEPT] -= dot(&shifts, &weights);
    let mut trained =
        Course::new(l2, trace, ending).into_model(Weights::of_indices(&rows.indices, &weights), settings);
    trained.warnings.extend(giveaway.map(giveaway_warning));
    trained.checked()
}

/// The rows of all the shards, with the slots that they have agreed on.
struct Spread<'a> {
    shards: &'a dyn Shards,
    totals: Totals,
    indices: Vec<u32>,
    counts: Vec<u64>,
    numbering: BroadcastId,
    shifts: Option<BroadcastId>,
    at: Cell<Option<BroadcastId>>,
}

impl<'a> Spread<'a> {
    fn survey(shards: &'a dyn Shards, also: &[u32]) -> Result<Self> {
        let answer =
            shards.ask(ReductionRequest { reduction: Reduction::Counts, numbering: None, shifts: None })?;
        let totals = Totals {
            rows: answer[0] as usize,
            entries: answer[1] as u64,
            weight: answer[2],
            clicks: answer[3],
        };
        let found = answer[TOTALS..].as_chunks().0.iter().map(|&[index, count]| (index as u32, count as u64));
        let ranked = rank_features(found.collect(), also);
        let numbering = shards.send(&ranked.iter().map(|&(index, _)| index.into()).collect::<Vec<f64>>())?;
        let (indices, counts) = std::iter::once((u32::MAX, totals.rows as u64)).chain(ranked).unzip();
        Ok(Self { shards, totals, indices, counts, numbering, shifts: None, at: Cell::new(None) })
    }

    fn ask(&self, ask: Reduction) -> Result<Vec<f64>> {
        self.shards.ask(ReductionRequest {
            reduction: ask,
            numbering: Some(self.numbering),
            shifts: self.shifts,
        })
    }

    /// Asks about a vector that no other question needs.
    fn ask_of(&self, numbers: &[f64], ask: impl FnOnce(BroadcastId) -> Reduction) -> Result<Vec<f64>> {
        let sent = self.shards.send(numbers)?;
        let answer = self.ask(ask(sent));
        self.shards.withdraw(sent);
        answer
    }

    fn giveaway(&self) -> Result<Option<u32>> {
        let suspects = giveaway_suspects(self.totals, &self.counts);
        if suspects.is_empty() {
            return Ok(None);
        }
        let slots: Vec<f64> = suspects.iter().map(|&slot| slot.into()).collect();
        let acquittals = self.ask_of(&slots, |suspects| Reduction::Acquittals { suspects })?;
        let guilty = suspects.into_iter().zip(acquittals).find(|(_, acquittals)| *acquittals == 0.0);
        Ok(guilty.map(|(slot, _)| self.indices[slot as usize]))
    }

    fn at(&self) -> BroadcastId {
        self.at.get().expect("each method takes a gradient first")
    }
}

impl Rows for Spread<'_> {
    fn totals(&self) -> Totals {
        self.totals
    }

    fn slots(&self) -> usize {
        self.indices.len()
    }
}

impl Passes for Spread<'_> {
    fn gradient(&self, weights: &[f64]) -> Result<(f64, Vec<f64>)> {
        let at = self.shards.send(weights)?;
        self.at.replace(Some(at)).into_iter().for_each(|earlier| self.shards.withdraw(earlier));
        let mut gradient = self.ask(Reduction::Gradient { at })?;
        Ok((gradient.pop().unwrap_or(f64::NAN), gradient))
    }

    fn curvature(&self, block: Block) -> Result<(Vec<f64>, Vec<f64>)> {
        let mut diagonal = self.ask(Reduction::Curvature { at: self.at(), block })?;
        let halves = diagonal.split_off(self.slots());
        Ok((diagonal, halves))
    }

    fn times(&self, vector: &[f64]) -> Result<Vec<f64>> {
        self.ask_of(vector, |vector| Reduction::Times { at: self.at(), vector })
    }

    fn largest_margin(&self, weights: &[f64]) -> Result<f64> {
        Ok(self.ask_of(weights, |weights| Reduction::LargestMargin { weights })?[0])
    }
}
