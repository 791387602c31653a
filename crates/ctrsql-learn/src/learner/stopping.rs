//! Early stopping: a fit ends when its loss on held-out rows has stopped falling.

use serde::Serialize;

use super::{History, Task};
use crate::dataset::Dataset;
use crate::random::Random;
use crate::rolled_up::{Impressions, is_rolled_up};
use crate::{Error, Host, Result};

/// Fewer held-out rows than this judge by chance, and more add nothing.
const HELD_OUT_ROWS: (usize, usize) = (50, 50_000);
/// A gain below this share of the loss does not earn more iterations.
const LEAST_GAIN: f64 = 1e-5;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Stopping {
    /// The share of the rows to hold out.
    pub validation: f64,
    pub patience: usize,
}

impl Stopping {
    /// Shuffles the rows, and says how many to train on. The rest are held out.
    ///
    /// A rolled-up log also gives a copy to use in its place, which ends with the held-out part of each row.
    pub fn hold_out(&self, data: &mut Dataset, task: Task) -> Result<(usize, Option<Dataset>)> {
        data.shuffle()?;
        let totals = data.rows.totals();
        if task == Task::Regression || self.held_out(totals.weight) == 0 || !is_rolled_up(&data.rows)? {
            return Ok((totals.rows - self.held_out(totals.rows as f64), None));
        }
        let share = self.held_out(totals.weight) as f64 / totals.weight;
        let (mut rows, mut training_rows) = (data.rows.sibling(), 0);
        for is_held_out in [false, true] {
            training_rows = rows.totals().rows;
            let mut random = Random::new(0);
            data.rows.try_for_each(|_, row| {
                let mut kept = Impressions::of(&row);
                let held_out = kept.take(share, &mut random);
                if is_held_out { held_out } else { kept }.push(row, &mut rows)
            })?;
        }
        Ok((training_rows, Some(data.remade(rows)?)))
    }

    fn held_out(&self, rows: f64) -> usize {
        match (rows * self.validation) as usize {
            few if few < HELD_OUT_ROWS.0 => 0,
            many => many.min(HELD_OUT_ROWS.1),
        }
    }
}

/// The losses of a fit so far. Its history's `iterations` is the best one.
pub struct Progress<'a> {
    history: History,
    last_gain: usize,
    patience: usize,
    learning_rate: f64,
    host: &'a dyn Host,
}

impl<'a> Progress<'a> {
    pub fn new(host: &'a dyn Host, stopping: Stopping, learning_rate: f64) -> Self {
        Self { history: History::default(), last_gain: 0, patience: stopping.patience, learning_rate, host }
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
        if validation_loss.is_none_or(|loss| loss < least * (1.0 - LEAST_GAIN)) {
            self.last_gain = iteration;
        }
        let is_best = validation_loss.is_none_or(|loss| loss < least);
        if is_best {
            *best = iteration;
        }
        self.check_within(100.0)?;
        Ok(is_best)
    }

    pub fn has_stalled(&self) -> bool {
        self.count() >= self.last_gain + self.patience
    }

    /// The history, and `Some(true)` if the fit stopped early.
    pub fn finish(self) -> Result<(History, Option<bool>)> {
        self.check_within(1.5)?;
        let converged = self.has_stalled().then_some(true);
        Ok((self.history, converged))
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
