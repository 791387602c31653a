//! The metrics that settings are compared by.

use crate::learner::Task;
use crate::stats::multiclass::{ClassCounts, MulticlassCounts, class_loss};

/// Probabilities are kept this far from 0 and 1, as in `log_loss`.
const CLIP: f64 = 1e-15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    LogLoss,
    Brier,
    Auc,
    AveragePrecision,
    Accuracy,
    F1,
    MacroF1,
    WeightedF1,
    Rmse,
    Mse,
    Mae,
    R2,
}

pub const METRICS: &[(&str, Metric)] = &[
    ("log_loss", Metric::LogLoss),
    ("brier", Metric::Brier),
    ("auc", Metric::Auc),
    ("average_precision", Metric::AveragePrecision),
    ("accuracy", Metric::Accuracy),
    ("f1", Metric::F1),
    ("macro_f1", Metric::MacroF1),
    ("weighted_f1", Metric::WeightedF1),
    ("rmse", Metric::Rmse),
    ("mse", Metric::Mse),
    ("mae", Metric::Mae),
    ("r2", Metric::R2),
];

#[derive(Clone, Copy)]
pub struct Scored {
    /// For many classes, the probability of the row's own.
    pub prediction: f64,
    /// The predicted one of many classes.
    pub class: Option<u32>,
    pub label: f64,
    pub weight: f64,
}

impl Metric {
    pub fn fits(self, task: Task, gives_margins: bool) -> bool {
        match self {
            Self::LogLoss if task == Task::Multiclass => !gives_margins,
            Self::Accuracy if task == Task::Multiclass => true,
            Self::MacroF1 | Self::WeightedF1 => task == Task::Multiclass,
            Self::LogLoss | Self::Brier => task == Task::Classification && !gives_margins,
            Self::Auc | Self::AveragePrecision | Self::Accuracy | Self::F1 => task == Task::Classification,
            Self::Rmse | Self::Mse | Self::Mae | Self::R2 => task == Task::Regression,
        }
    }

    pub fn is_loss(self) -> bool {
        matches!(self, Self::LogLoss | Self::Brier | Self::Rmse | Self::Mse | Self::Mae)
    }

    /// Not finite where the rows leave it undefined. A prediction of `threshold` or more means a click.
    pub fn of(self, rows: &mut [Scored], threshold: f64) -> f64 {
        let weight: f64 = rows.iter().map(|row| row.weight).sum();
        let mean = |of_row: &dyn Fn(f64, f64) -> f64| {
            rows.iter().map(|row| row.weight * of_row(row.prediction, row.label)).sum::<f64>() / weight
        };
        let squared_error = || mean(&|prediction, label| (prediction - label).powi(2));
        let says_click = |prediction: f64| f64::from(prediction >= threshold);
        let mut counts = MulticlassCounts::default();
        for (row, class) in rows.iter().filter_map(|row| Some((row, row.class?))) {
            counts.add(row.label as usize, class as usize, row.weight);
        }
        match self {
            Self::LogLoss if counts.rows() > 0.0 => mean(&|p, _| class_loss(p)),
            Self::Accuracy if counts.rows() > 0.0 => counts.accuracy().unwrap_or(f64::NAN),
            Self::MacroF1 => counts.macro_f1().unwrap_or(f64::NAN),
            Self::WeightedF1 => counts.weighted(ClassCounts::f1).unwrap_or(f64::NAN),
            Self::LogLoss => -mean(&|p, label| match p.clamp(CLIP, 1.0 - CLIP) {
                p if label == 0.0 || label == 1.0 => (label * p + (1.0 - label) * (1.0 - p)).ln(),
                p => label * p.ln() + (1.0 - label) * (1.0 - p).ln(),
            }),
            Self::Brier => mean(&|p, label| label * (1.0 - p).powi(2) + (1.0 - label) * p * p),
            Self::Accuracy => mean(&|p, label| 1.0 - (says_click(p) - label).abs()),
            Self::F1 => {
                2.0 * mean(&|p, label| says_click(p) * label) / mean(&|p, label| says_click(p) + label)
            }
            Self::Mse => squared_error(),
            Self::Rmse => squared_error().sqrt(),
            Self::Mae => mean(&|prediction, label| (prediction - label).abs()),
            Self::R2 => {
                let average = mean(&|_, label| label);
                1.0 - squared_error() / mean(&|_, label| (label - average).powi(2))
            }
            Self::Auc => ranking(rows).0,
            Self::AveragePrecision => ranking(rows).1,
        }
    }
}

/// The area under the ROC curve, and the average precision.
fn ranking(rows: &mut [Scored]) -> (f64, f64) {
    rows.sort_unstable_by(|a, b| b.prediction.total_cmp(&a.prediction));
    let (mut clicks, mut others, mut area, mut precisions) = (0.0, 0.0, 0.0, 0.0);
    for ties in rows.chunk_by(|a, b| a.prediction == b.prediction) {
        let new_clicks: f64 = ties.iter().map(|row| row.weight * row.label).sum();
        let new_others: f64 = ties.iter().map(|row| row.weight * (1.0 - row.label)).sum();
        area += new_others * (clicks + new_clicks / 2.0);
        (clicks, others) = (clicks + new_clicks, others + new_others);
        precisions += new_clicks * clicks / (clicks + others);
    }
    (area / (clicks * others), precisions / clicks)
}
