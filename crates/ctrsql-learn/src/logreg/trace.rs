//! The losses of a fit so far, its budget of iterations, and why it stopped.

use crate::Host;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StopReason {
    Converged,
    /// The online solver's one pass, which does not aim at the optimum.
    OnePass,
    OutOfIterations,
    /// The loss falls for ever as weights grow, so there is no optimum.
    Separable,
    /// Rounding left no step that lowers the loss.
    Stalled,
}

pub struct Trace<'a> {
    /// The objective at the start, and after each iteration.
    pub losses: Vec<f64>,
    pub tol: f64,
    max_iter: usize,
    host: &'a dyn Host,
}

impl<'a> Trace<'a> {
    pub fn new(host: &'a dyn Host, max_iter: usize, tol: f64) -> Self {
        Self { losses: Vec::new(), tol, max_iter, host }
    }

    pub fn record(&mut self, loss: f64) {
        self.host.report(self.losses.len(), loss);
        self.losses.push(loss);
    }

    /// Records the first loss, or replaces an estimate of the latest.
    pub fn set_last(&mut self, loss: f64) {
        self.losses.pop();
        self.record(loss);
    }

    pub fn iterations_left(&self) -> usize {
        self.max_iter.saturating_sub(self.losses.len().saturating_sub(1))
    }
}
