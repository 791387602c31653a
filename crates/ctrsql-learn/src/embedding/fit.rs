//! Fits a click model with embeddings, and chooses its penalty and its passes.
//!
//! With margins `m`, linear weights `w`, embeddings `vᵢ` and `W` the total weight of the rows, it minimises
//!
//! ```text
//! Σ_rows weight · log_loss(label, m) + W l2 / 2 · ‖w‖² + factor_l2 / 2 · Σᵢ ‖vᵢ‖²
//! ```
//!
//! With the default `l2`, each weight's penalty is scaled as in [`crate::logreg`], so that units do not matter.
//! When it goes on from an earlier model, the penalties are on the distances from that model's numbers.
//!
//! 1. A logistic regression is fitted without the held-out rows. It is the *baseline*, and gives `l2`.
//! 2. A *trial* trains with one `factor_l2` until the held-out loss stops falling. Trials stride up or down
//!    by a factor of 4 while that helps. A large log is judged by a sample of it.
//! 3. The best trial's margins are mixed with the baseline's, in the proportion that suits the held-out rows.
//!    If the gain over the baseline is not significant, the baseline is the result.
//! 4. Unless the log is large, all that was chosen is fitted again with the held-out rows, and kept if it
//!    then does better on them.

use super::baseline::Baseline;
use super::descent::Batching;
use super::design::{Design, Embeddings, Settings};
use super::mixture::{best_share, mean_loss};
use super::problem::Iterate;
use super::trial::{Choice, Trial, Trials};
use crate::Result;
use crate::dataset::Dataset;
use crate::learner::{History, Task};
use crate::linear::Weights;
use crate::rolled_up::is_rolled_up;

/// Up to this many rows, the search uses them all, and the held-out ones are worth a second fit.
const SMALL_LOG_ROWS: usize = 500_000;
/// A larger log is judged by this share of its rows, within these bounds, so that the search costs about as
/// much as the final fit. The penalty is against the summed loss, and so changes little with the rows.
const SAMPLE_SHARE: f64 = 0.25;
const SAMPLE_ROWS: (usize, usize) = (250_000, 1_000_000);
/// The held-out loss changes little within this factor of the best penalty.
const STRIDE: f64 = 4.0;
/// A factor of 256 from the first penalty, either way.
const MAX_STRIDES: i32 = 4;
/// A stride that lowers the loss by less than this share is the last.
const LEAST_STRIDE_GAIN: f64 = 2e-3;
/// Up to this many rows with none held out, training starts at the baseline, since it will make few steps.
const WARM_START_ROWS: usize = 100_000;
/// The default `max_iter`, where early stopping will usually end the fit much sooner.
const PASSES_WITH_HOLDOUT: usize = 50;
/// The default `max_iter` where nothing else stops overfitting: a few passes, or more for very few rows.
const PASSES_WITHOUT_HOLDOUT: usize = 3;
const PASSES_OF_FEW_ROWS: (usize, usize) = (1000, 10);

pub struct Fitted {
    pub weights: Weights,
    /// `None` if the model stayed a logistic regression.
    pub embeddings: Option<Embeddings>,
    pub history: History,
    pub converged: Option<bool>,
    /// The options in effect.
    pub chosen: Settings,
}

pub fn fit(settings: &Settings, design: Design, data: &mut Dataset) -> Result<Fitted> {
    // The mixture and its test protect even a small log, so it holds out a larger share if it must.
    let stopping = settings.stopping.widened_for(data.rows.totals().rows);
    let (training_rows, mut parted) = stopping.hold_out(data, Task::Classification)?;
    let is_rolled_up = parted.is_some() && is_rolled_up(&data.rows)?;
    let data = parted.as_mut().unwrap_or(data);
    let rows = data.rows.totals().rows;
    let max_iter = settings.max_iter.unwrap_or(match rows {
        _ if training_rows < rows => PASSES_WITH_HOLDOUT,
        _ if rows < PASSES_OF_FEW_ROWS.0 => PASSES_OF_FEW_ROWS.1,
        _ => PASSES_WITHOUT_HOLDOUT,
    });
    let min_count = settings.min_count.unwrap_or_else(|| design.default_min_count(data));
    let learning_rate = settings.learning_rate.unwrap_or_else(|| design.default_learning_rate(data));
    let batching = Batching::new(&design.head, training_rows, settings.batch_size);
    // A model that cannot fit is refused before any time is spent.
    drop(design.reserve(data, min_count, batching)?);

    let is_warm = design.start.is_some() || (training_rows == rows && rows <= WARM_START_ROWS);
    let mut baseline = match &design.start {
        Some(start) => Baseline::of_start(start, settings.l2, data),
        None if training_rows < rows => {
            Baseline::fit(&mut data.part(|number| number < training_rows)?, settings.l2, None)?
        }
        None if is_warm => Baseline::fit(data, settings.l2, None)?,
        None => Baseline::constant(data, settings.l2),
    };
    let mut lease = design.reserve(data, min_count, batching)?;
    let mut trials = Trials::new(settings, &design, data, min_count, learning_rate, batching)?;
    // With nothing held out, the penalty alone stops overfitting, so it errs on the strong side.
    let margin_of_safety = if training_rows < rows { 1.0 } else { STRIDE };
    let factor_l2 =
        settings.factor_l2.unwrap_or_else(|| margin_of_safety * design.first_factor_l2(&baseline));
    let mut choice = Choice { factor_l2, is_warm, passes: max_iter };

    let searches = settings.factor_l2.is_none() && training_rows < rows;
    let is_sampled = searches && rows > SMALL_LOG_ROWS;
    if is_sampled {
        let sample = ((rows as f64 * SAMPLE_SHARE) as usize).clamp(SAMPLE_ROWS.0, SAMPLE_ROWS.1);
        choice =
            search(&mut trials, data, &baseline, choice, (sample.min(training_rows), training_rows))?.choice;
    }
    let mut best = match searches && !is_sampled {
        true => search(&mut trials, data, &baseline, choice, (training_rows, training_rows))?,
        false => trials.run(data, &baseline, choice, (training_rows, training_rows), None)?,
    };

    let mut share = 1.0;
    if !design.has_trained_embeddings() && (is_warm || training_rows < rows) {
        let (loss, held_out_loss) =
            (baseline.loss(data, 0..training_rows)?, baseline.loss(data, training_rows..rows)?);
        if let Some(held_out_loss) = held_out_loss {
            // The steps could not match the baseline's solver, as happens with a number far from zero.
            if !best.choice.is_warm && best.held_out_loss() > held_out_loss {
                let warm = Choice { is_warm: true, ..best.choice };
                best = trials.run(data, &baseline, warm, (training_rows, training_rows), Some(best))?;
            }
            share = best_share(&trials.margins(data, &baseline, &best, training_rows..rows)?, is_rolled_up);
            best.history.validation_losses[0] = held_out_loss;
        }
        best.history.losses[0] = loss.unwrap_or_default();
    }
    let best_loss = best.held_out_loss();
    let Trial { choice, mut iterate, mut history, converged } = best;
    if share == 0.0 {
        (history.iterations, iterate) = (0, Iterate::default());
    }
    let has_embeddings = history.iterations > 0 || design.has_trained_embeddings();

    if training_rows < rows && (rows <= SMALL_LOG_ROWS || !has_embeddings) {
        lease.shrink(lease.bytes().saturating_sub(iterate.bytes() + trials.bytes()));
        let whole =
            design.start.is_none().then(|| Baseline::fit(data, settings.l2, Some(&baseline))).transpose()?;
        let mut is_accepted = true;
        if history.iterations > 0 {
            drop(lease);
            lease = design.reserve(data, min_count, batching)?;
            let (start, again) =
                (whole.as_ref().unwrap_or(&baseline), Choice { passes: history.iterations, ..choice });
            let refit = trials.run(data, start, again, (rows, rows), None)?;
            // It has seen the held-out rows, so if it does worse on them, its steps went astray.
            is_accepted =
                mean_loss(&trials.margins(data, start, &refit, training_rows..rows)?, 1.0) <= best_loss;
            if is_accepted {
                iterate = refit.iterate;
            }
        }
        baseline = whole.filter(|_| is_accepted).unwrap_or(baseline);
    }
    let (weights, embeddings) = match has_embeddings {
        true => trials.finish(data, &baseline, choice, iterate, share),
        false => (Weights::of_slots(data, &baseline.weights), None),
    };
    drop(lease);
    let chosen = Settings {
        l2: Some(settings.l2.unwrap_or(baseline.precision / data.rows.totals().weight)),
        factor_l2: Some(choice.factor_l2),
        min_count: Some(min_count),
        learning_rate: Some(learning_rate),
        batch_size: Some(batching.rows),
        max_iter: Some(max_iter),
        ..*settings
    };
    Ok(Fitted { weights, embeddings, history, converged, chosen })
}

/// The best trial, from strides that start at `first`.
fn search(
    trials: &mut Trials,
    data: &Dataset,
    baseline: &Baseline,
    first: Choice,
    rows: (usize, usize),
) -> Result<Trial> {
    let is_gain = |from: f64, to: f64| to < from * (1.0 - LEAST_STRIDE_GAIN);
    let strides = |stride: f64| {
        (1..=MAX_STRIDES)
            .map(move |count| Choice { factor_l2: first.factor_l2 * stride.powi(count), ..first })
    };
    let mut best = trials.run(data, baseline, first, rows, None)?;
    let first_loss = best.held_out_loss();
    for stronger in strides(STRIDE) {
        let before = best.held_out_loss();
        best = trials.run(data, baseline, stronger, rows, Some(best))?;
        if !is_gain(before, best.held_out_loss()) {
            break;
        }
    }
    if is_gain(first_loss, best.held_out_loss()) {
        return Ok(best);
    }
    let baseline_loss = baseline.loss(data, rows.1..data.rows.totals().rows)?.unwrap_or_default();
    for weaker in strides(1.0 / STRIDE) {
        let before = best.held_out_loss();
        best = trials.run(data, baseline, weaker, rows, Some(best))?;
        // Penalties that hold the embeddings at zero all give one loss, and a weaker one may still find something.
        let may_be_at_zero = !is_gain(baseline_loss, before) && !is_gain(trials.last_loss, before);
        if !(is_gain(before, best.held_out_loss()) || may_be_at_zero) {
            break;
        }
    }
    Ok(best)
}
