//! The weight of evidence of each level of a column, as a feature. [`crate::stats::contingency`] defines it.

use super::target::{CellList, Cells};
use crate::stats::WeightPair;
use crate::stats::contingency::weight_of_evidence;
use crate::text::Text;

pub struct Evidence {
    cells: Cells,
    /// The weight of all other rows, and of all clicks.
    totals: WeightPair,
    pub information_value: f64,
}

impl Evidence {
    /// From cells that are all in fold 0. `None` if they are malformed, or lack one of the classes.
    pub fn new(list: &CellList) -> Option<Self> {
        let mut cells = Cells::default();
        cells.add_list(list)?;
        let levels = || list.sums.iter().map(|&[weight, clicks]| [weight - clicks, clicks]);
        let totals = [0, 1].map(|class| levels().map(|weights| weights[class]).sum::<f64>());
        let information_value = levels().map(|weights| weight_of_evidence(weights, totals).1).sum::<f64>();
        let has_both = totals.iter().all(|&total| total > 0.0) && information_value.is_finite();
        has_both.then_some(Self { cells, totals, information_value })
    }

    /// 0 for a level that it has not seen, which is no evidence either way.
    #[inline]
    pub fn of(&self, level: Text) -> f64 {
        let [weight, clicks] = self.cells.get(level, 0);
        weight_of_evidence([weight - clicks, clicks], self.totals).0
    }
}
