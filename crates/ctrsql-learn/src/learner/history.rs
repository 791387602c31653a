//! The losses of a fit, by iteration.

#[derive(Clone, Debug, Default)]
pub struct History {
    /// The iterations that the model includes. With early stopping, the fit ran a few more.
    pub iterations: usize,
    /// After each iteration, from iteration 0 where that was measured.
    pub losses: Vec<f64>,
    /// The same on held-out rows, or empty.
    pub validation_losses: Vec<f64>,
}

impl History {
    /// The iteration that the first of the losses belongs to.
    pub fn first(&self) -> usize {
        self.iterations.saturating_add(1).saturating_sub(self.losses.len())
    }

    pub fn loss(&self) -> Option<f64> {
        self.losses.get(self.iterations).or(self.losses.last()).copied()
    }
}
