//! A fit to rows that are held in this process: the steps before and after the solver.

use super::batch::{self, FeatureStats};
use super::report::FitReport;
use super::settings::{Settings, Solver};
use super::trace::Trace;
use super::{auto, descent};
use crate::Result;
use crate::cholesky::dot;
use crate::dataset::{Dataset, INTERCEPT};

/// Runs the batch solver or gradient descent from `weights`, one for each slot, or afresh if there are none.
pub fn solve(data: &mut Dataset, settings: &Settings, weights: &mut Vec<f64>) -> Result<FitReport> {
    let share = auto::sample_share(data.rows.totals().rows);
    solve_on(data, settings, weights, share)
}

/// The same, with `l2: 'auto'` chosen on this share of the rows.
pub(super) fn solve_on(
    data: &mut Dataset,
    settings: &Settings,
    weights: &mut Vec<f64>,
    share: f64,
) -> Result<FitReport> {
    let is_batch = settings.solver == Solver::Batch;
    if settings.chooses_l2() {
        data.rows.make_room(auto::bytes_needed(data))?;
    }
    let mut stats = FeatureStats::new(data, settings.standardize, settings.scale())?;
    // A free intercept absorbs a shift, so this changes the conditioning and not the optimum.
    let shifts =
        if is_batch && settings.intercept { data.shift_to_zero(&stats.moments)? } else { Vec::new() };
    if !shifts.is_empty() {
        stats.moments = data.moments()?;
    }
    let l2 = match settings.chooses_l2() {
        true => auto::choose_l2(data, &stats, settings, share)?,
        false => settings.l2.unwrap_or(0.0),
    };
    let objective = stats.objective(data, settings.l1, l2, settings.intercept);
    if weights.is_empty() {
        *weights = if is_batch { objective.baseline() } else { descent::start(data.slots(), settings) };
    } else {
        objective.pin(weights);
        weights[INTERCEPT] += dot(&shifts, weights);
    }
    let host = std::sync::Arc::clone(data.rows.host());
    let mut trace = Trace::new(&*host, settings.max_iter(), settings.tol(data.rows.totals().rows));
    let stop_reason = match is_batch {
        true => batch::solve(&objective, &stats.moments, weights, &mut trace)?,
        false => {
            objective.in_passes(|objective| descent::descend(objective, weights, settings, &mut trace))?
        }
    };
    if !shifts.is_empty() {
        weights[INTERCEPT] -= dot(&shifts, weights);
        data.shift(&shifts, 1.0)?;
    }
    Ok(FitReport::new(l2, stats.scales, trace, stop_reason))
}
