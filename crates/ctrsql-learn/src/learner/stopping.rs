//! Early stopping: a fit ends when its loss on held-out rows has stopped falling.

use serde::Serialize;

use super::history::History;
use super::task::Task;
use crate::dataset::Dataset;
use crate::holdout::Holdout;
use crate::random::{Random, unit};
use crate::rolled_up::Impressions;
use crate::{Error, Host, Result};

/// The loss of fewer held-out rows than this is mostly noise, so none are held out.
const MIN_HELD_OUT_ROWS: usize = 50;
/// More held-out rows than this hardly sharpen the choice, and are better trained on.
const MAX_HELD_OUT_ROWS: usize = 50_000;
/// A gain below this share of the loss does not reset the patience.
const LEAST_GAIN: f64 = 1e-5;
/// A fit has diverged if its training loss ever reaches this multiple of its first...
const MAX_LOSS_RATIO: f64 = 100.0;
/// ...or ends above this multiple. Less than that can be the noise of stochastic steps.
const MAX_FINAL_LOSS_RATIO: f64 = 1.5;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Stopping {
    /// The share of the rows to hold out.
    pub validation: f64,
    /// The iterations without a gain to stop after.
    pub patience: usize,
}

impl Stopping {
    /// Shuffles the rows, and returns how many to train on. The rest are held out.
    ///
    /// For a rolled-up log, or one with copies of rows, a cut at one row would not do (see
    /// [`crate::holdout`]). Then this also returns a rearranged data set to use in place of `data`.
    pub fn hold_out(&self, data: &mut Dataset, task: Task) -> Result<(usize, Option<Dataset>)> {
        data.shuffle()?;
        let totals = data.rows.totals();
        if self.held_out(totals.weight.max(totals.rows as f64)) == 0 {
            return Ok((totals.rows, None));
        }
        let holdout = Holdout::new(&data.rows, task, None)?;
        let count = if holdout.splits_rows() { totals.weight } else { totals.rows as f64 };
        if self.held_out(count) == 0 || !(holdout.splits_rows() || holdout.has_copies()) {
            return Ok((totals.rows - self.held_out(count), None));
        }
        let share = self.held_out(count) as f64 / count;
        data.rows.make_room(Holdout::BYTES_PER_ROW * totals.rows)?;
        let draws = holdout.draws(&data.rows)?;
        let (mut rows, mut training_rows) = (data.rows.sibling(), 0);
        for is_held_out in [false, true] {
            training_rows = rows.totals().rows;
            data.rows.try_for_each(|number, row| match draws.of_row[number] {
                draw if holdout.splits_rows() => {
                    let mut kept = Impressions::for_task(task, &row);
                    let held_out = kept.take(share, &mut Random::new(draw));
                    if is_held_out { held_out } else { kept }.push(row, &mut rows)
                }
                draw if (unit(draw) < share) == is_held_out => rows.push(row),
                _ => Ok(()),
            })?;
        }
        drop(draws);
        // A few large groups of copies may all have drawn the held-out side.
        if training_rows == 0 {
            return Ok((totals.rows, None));
        }
        Ok((training_rows, Some(data.remade(rows)?)))
    }

    /// The same, but holding out up to half of a small log, where the share would give too few rows to judge by.
    pub fn widened_for(self, rows: usize) -> Self {
        let least = (MIN_HELD_OUT_ROWS as f64 + 0.5) / rows as f64;
        if self.validation > 0.0 && least <= 0.5 {
            Self { validation: self.validation.max(least), ..self }
        } else {
            self
        }
    }

    fn held_out(&self, rows: f64) -> usize {
        match (rows * self.validation) as usize {
            few if few < MIN_HELD_OUT_ROWS => 0,
            many => many.min(MAX_HELD_OUT_ROWS),
        }
    }
}

/// The losses of a fit so far. Its history's `iterations` is the best one.
pub struct Progress<'a> {
    history: History,
    last_gain: usize,
    least_gain: f64,
    patience: usize,
    learning_rate: f64,
    host: &'a dyn Host,
}

impl<'a> Progress<'a> {
    pub fn new(host: &'a dyn Host, stopping: Stopping, learning_rate: f64) -> Self {
        Self {
            history: History::default(),
            last_gain: 0,
            least_gain: LEAST_GAIN,
            patience: stopping.patience,
            learning_rate,
            host,
        }
    }

    /// For iterations so costly that only a gain of this share of the loss resets the patience.
    pub fn with_least_gain(self, least_gain: f64) -> Self {
        Self { least_gain, ..self }
    }

    /// The iterations run so far.
    pub fn count(&self) -> usize {
        self.history.losses.len().saturating_sub(1)
    }

    /// Records the start or an iteration, and says whether it is the one to keep.
    pub fn record(&mut self, loss: Option<f64>, validation_loss: Option<f64>) -> Result<bool> {
        let History { iterations: best, losses, validation_losses } = &mut self.history;
        let (iteration, loss) = (losses.len(), loss.unwrap_or(0.0));
        self.host.report(iteration, loss);
        let least = validation_losses.get(*best).copied().unwrap_or(f64::INFINITY);
        losses.push(loss);
        validation_losses.extend(validation_loss);
        if validation_loss.is_none_or(|loss| loss < least * (1.0 - self.least_gain)) {
            self.last_gain = iteration;
        }
        let is_best = validation_loss.is_none_or(|loss| loss < least);
        if is_best {
            *best = iteration;
        }
        self.check_within(MAX_LOSS_RATIO)?;
        Ok(is_best)
    }

    pub fn has_stalled(&self) -> bool {
        self.count() >= self.last_gain + self.patience
    }

    /// The history, and `Some(true)` if the fit stopped early.
    pub fn finish(self) -> Result<(History, Option<bool>)> {
        self.check_final_loss()?;
        Ok(self.into_history())
    }

    pub fn check_final_loss(&self) -> Result<()> {
        self.check_within(MAX_FINAL_LOSS_RATIO)
    }

    /// [`Self::finish`] without its check.
    pub fn into_history(self) -> (History, Option<bool>) {
        let converged = self.has_stalled().then_some(true);
        (self.history, converged)
    }

    fn check_within(&self, factor: f64) -> Result<()> {
        let (first, last) = (self.history.losses[0], self.history.losses[self.count()]);
        if last <= factor * first + 1e-9
            && self.history.validation_losses.last().is_none_or(|loss| loss.is_finite())
        {
            return Ok(());
        }
        Err(Error::Refused(format!(
            "the fit diverged at learning_rate {:?}: its loss went from {first:.4e} to {last:.4e}; lower learning_rate",
            self.learning_rate
        )))
    }
}
