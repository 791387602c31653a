//! The logistic regression that a model with embeddings has to beat.

use std::ops::Range;

use super::design::Start;
use crate::Result;
use crate::dataset::{Dataset, INTERCEPT};
use crate::learner::{MeanLoss, Task};
use crate::link::log_odds;
use crate::logreg;
use crate::order::visit_rows;
use crate::rows::Row;

/// `l2` times the rows' weight where nothing chooses it. It is where the search of `l2: 'auto'` starts.
const DEFAULT_PRECISION: f64 = 16.0;

/// The unit in which a weight is penalised.
enum Units {
    /// That of the values as they are, as a given `l2` has it.
    Raw,
    /// That of the scaled values.
    Scaled,
    BySlot(Vec<f64>),
}

pub struct Baseline {
    /// By slot.
    pub weights: Vec<f64>,
    /// The penalty against the summed loss.
    pub precision: f64,
    units: Units,
}

impl Baseline {
    /// With `earlier`, a fit to most of these rows, it starts from that one's weights and keeps its penalty.
    pub fn fit(data: &mut Dataset, l2: Option<f64>, earlier: Option<&Self>) -> Result<Self> {
        let totals = data.rows.totals();
        let settings = logreg::Settings {
            l2: l2.or(earlier.map(|earlier| earlier.precision / totals.weight)),
            scale: Some(l2.is_none()),
            tol: Some(logreg::loose_tol(totals)),
            ..logreg::Settings::DEFAULT
        };
        let mut weights = earlier.map_or(Vec::new(), |earlier| earlier.weights.clone());
        let report = logreg::solve(data, &settings, &mut weights)?;
        let units = Units::BySlot((0..data.slots()).map(|slot| report.l2_scale(slot)).collect());
        Ok(Self { weights, precision: report.l2 * totals.weight, units })
    }

    /// The click rate alone.
    pub fn constant(data: &Dataset, l2: Option<f64>) -> Self {
        let (totals, mut weights) = (data.rows.totals(), vec![0.0; data.slots()]);
        weights[INTERCEPT] = log_odds(totals.clicks / totals.weight);
        match l2 {
            Some(l2) => Self { weights, precision: l2 * totals.weight, units: Units::Raw },
            None => Self { weights, precision: DEFAULT_PRECISION, units: Units::Scaled },
        }
    }

    /// The linear part of an earlier model.
    pub fn of_start(start: &Start, l2: Option<f64>, data: &Dataset) -> Self {
        let constant = Self::constant(data, l2);
        match start.predictor.parameters.weights() {
            Some(weights) => Self { weights: weights.by_slot(&data.indices), ..constant },
            None => constant,
        }
    }

    /// What the weight of a value that was multiplied by `scale` is multiplied by in the penalty.
    pub fn unit(&self, slot: usize, scale: f64) -> f64 {
        match &self.units {
            Units::Raw => scale,
            Units::Scaled => 1.0,
            Units::BySlot(units) => units[slot] * scale,
        }
    }

    pub fn margin(&self, row: &Row) -> f64 {
        self.weights[INTERCEPT] + row.dot(|slot| self.weights[slot])
    }

    /// The mean loss of these rows, or `None` if there are none.
    pub fn loss(&self, data: &Dataset, numbers: Range<usize>) -> Result<Option<f64>> {
        let mut loss = MeanLoss::default();
        visit_rows(&data.rows, numbers, None, |_, row| {
            loss.add(Task::Classification, self.margin(row), row.label, row.weight);
        })?;
        Ok(loss.value())
    }
}
