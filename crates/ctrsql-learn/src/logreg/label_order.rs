//! Tells a stream whose rows come grouped by label from one whose labels are mixed.

/// Below this ratio, labels count as grouped. A click rate that drifts over time stays far above it.
const MAX_RATIO: f64 = 0.1;
/// About the rows of the rarer class that rule out chance.
const MIN_VARIATION: f64 = 20.0;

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
        *self = Self::load(std::array::from_fn(|index| ours[index] + theirs[index]));
    }

    pub fn is_grouped(&self) -> bool {
        let variation = self.squares - self.sum * self.sum / self.rows;
        variation >= MIN_VARIATION && self.steps < MAX_RATIO * 2.0 * variation
    }

    pub fn save(&self) -> [f64; Self::NUMBERS] {
        [self.rows, self.sum, self.squares, self.steps]
    }

    pub fn load([rows, sum, squares, steps]: [f64; Self::NUMBERS]) -> Self {
        Self { previous: None, rows, sum, squares, steps }
    }
}
