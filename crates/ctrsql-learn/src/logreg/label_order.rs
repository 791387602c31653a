//! Tells a stream whose rows come grouped by label from one whose labels are mixed.

/// Sums for von Neumann's ratio: the squared steps between neighbouring labels, over twice their
/// squared distances from the mean. It is 1 for rows in random order, and near 0 for sorted ones.
#[derive(Clone, Copy, Default)]
pub struct LabelOrder {
    previous: Option<f64>,
    rows: f64,
    sum: f64,
    squares: f64,
    steps: f64,
}

impl LabelOrder {
    pub const NUMBERS: usize = 4;

    #[inline(always)]
    pub fn add(&mut self, label: f64) {
        self.steps += (label - self.previous.replace(label).unwrap_or(label)).powi(2);
        self.rows += 1.0;
        self.sum += label;
        self.squares += label * label;
    }

    pub fn merge(&mut self, other: Self) {
        let (ours, theirs) = (self.save(), other.save());
        *self = Self::load(std::array::from_fn(|place| ours[place] + theirs[place]));
    }

    /// Whether labels change a tenth as often as in random order, among enough of both to rule out chance.
    pub fn is_grouped(&self) -> bool {
        let spread = self.squares - self.sum * self.sum / self.rows;
        spread >= 20.0 && self.steps < 0.1 * 2.0 * spread
    }

    pub fn save(&self) -> [f64; Self::NUMBERS] {
        [self.rows, self.sum, self.squares, self.steps]
    }

    pub fn load([rows, sum, squares, steps]: [f64; Self::NUMBERS]) -> Self {
        Self { previous: None, rows, sum, squares, steps }
    }
}
