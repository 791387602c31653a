//! A logistic regression as an Arrow value.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::{DataType, Fields};
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use foldhash::HashMap;
use serde_json::json;

use super::cache::Decode;
use super::envelope::{Fitted, Sections, damaged, fitted_fields};
use super::layout::Layout;
use super::payload::is_fitted;
use super::vector::Vector;
use crate::learn::logreg::{Ending, Fit, Settings, Solver, Weights};
use crate::learn::prefetch::prefetch_each;

const KIND: &str = "logreg";

pub const SOLVERS: &[(&str, Solver)] =
    &[("batch", Solver::Batch), ("online", Solver::Online), ("gd", Solver::Descent)];

static FIELDS: LazyLock<Fields> = LazyLock::new(|| {
    use DataType::{Boolean, Float64, Int64, Utf8View};
    fitted_fields(&[
        ("nonzero_weights", Int64),
        ("loss", Float64),
        ("iterations", Int64),
        ("converged", Boolean),
        ("solver", Utf8View),
        ("l1", Float64),
        ("l2", Float64),
        ("standardize", Boolean),
        ("intercept", Boolean),
        ("max_iter", Int64),
        ("tol", Float64),
        ("learning_rate", Float64),
    ])
});

pub fn model_type() -> DataType {
    DataType::Struct(FIELDS.clone())
}

pub fn is_model(data_type: &DataType) -> bool {
    is_fitted(data_type) && matches!(data_type, DataType::Struct(fields) if fields.find("loss").is_some())
}

/// What a model was trained on, and how.
pub struct TrainingRun<'a> {
    pub layout: &'a Layout,
    pub settings: Settings,
    pub rows: u64,
    pub skipped_rows: u64,
}

pub fn model_value(fit: &Fit, run: &TrainingRun) -> Result<ScalarValue> {
    let Settings { solver, l1, standardize, intercept, .. } = run.settings;
    let solver_name = SOLVERS.iter().find(|(_, known)| *known == solver).map(|(name, _)| *name);
    let learning_rate = (solver != Solver::Batch).then(|| run.settings.learning_rate());
    let max_iter = run.settings.max_iter() as i64;
    let converged = (fit.ending != Ending::OnePass).then_some(fit.ending == Ending::Converged);
    let weights = &fit.weights;
    let fitted = Fitted {
        kind: KIND,
        rows: run.rows,
        skipped_rows: run.skipped_rows,
        features: run.layout.size,
        own: vec![
            (weights.indices.len() as i64).into(),
            fit.losses.last().copied().into(),
            (fit.iterations as i64).into(),
            converged.into(),
            ScalarValue::Utf8View(solver_name.map(str::to_owned)),
            l1.into(),
            fit.l2.into(),
            standardize.into(),
            intercept.into(),
            max_iter.into(),
            fit.tol.into(),
            learning_rate.into(),
        ],
        options: json!({
            "solver": solver_name, "l1": l1, "l2": fit.l2, "standardize": standardize, "intercept": intercept,
            "max_iter": max_iter, "tol": fit.tol, "learning_rate": learning_rate,
        }),
        sections: &[
            &run.layout.to_text().into_bytes(),
            &weights.intercept.to_le_bytes(),
            bytemuck::cast_slice(&weights.indices),
            bytemuck::cast_slice(&weights.values),
            bytemuck::cast_slice(&weights.precisions),
            &(fit.iterations as u64).to_le_bytes(),
            bytemuck::cast_slice(&fit.losses),
        ],
    };
    fitted.into_value(&FIELDS)
}

enum Lookup {
    Table(Vec<f64>),
    /// For few weights among many buckets, so that 10,000 small models stay small.
    Map(HashMap<u32, f64>),
}

/// A decoded model, ready to score.
pub struct Model {
    pub layout: Arc<Layout>,
    pub weights: Arc<Weights>,
    /// Each iteration's number and loss.
    pub history: Vec<(u64, f64)>,
    lookup: Lookup,
}

impl Decode for Model {
    fn decode(payload: &[u8]) -> Result<Self> {
        let mut sections = Sections::open(payload, KIND, "a model from logreg_train")?;
        let layout = Layout::parse(&String::from_utf8_lossy(sections.bytes()?))?;
        let intercept = *sections.numbers()?.first().ok_or_else(damaged)?;
        let weights = Weights {
            intercept,
            indices: sections.numbers()?,
            values: sections.numbers()?,
            precisions: sections.numbers()?,
        };
        let iterations: u64 = *sections.numbers()?.first().ok_or_else(damaged)?;
        let mut history: Vec<_> = (0..=iterations).rev().zip(sections.numbers()?.into_iter().rev()).collect();
        history.reverse();

        let Weights { indices, values, .. } = &weights;
        let in_range = indices.last().is_none_or(|&last| last < layout.size);
        if indices.len() != values.len() || !indices.is_sorted() || !in_range {
            return Err(damaged());
        }
        let entries = indices.iter().copied().zip(values.iter().copied());
        let lookup = if layout.size as usize <= 16 * indices.len() {
            let mut table = vec![0.0; layout.size as usize];
            entries.for_each(|(index, weight)| table[index as usize] = weight);
            Lookup::Table(table)
        } else {
            Lookup::Map(entries.collect())
        };
        Ok(Self { layout, weights: Arc::new(weights), history, lookup })
    }
}

impl Model {
    pub fn check_layout(&self, given: &Layout) -> Result<()> {
        match self.layout.difference(given) {
            None => Ok(()),
            Some(difference) => {
                exec_err!("unlike those the model was trained on, these vectors {difference}")
            }
        }
    }

    /// Gets ready for a vector that is about to be scored.
    #[inline]
    pub fn prefetch(&self, vector: &Vector) {
        if let Lookup::Table(table) = &self.lookup {
            prefetch_each(table, vector.indices);
        }
    }

    /// The log odds of a vector whose layout has been checked.
    #[inline]
    pub fn margin(&self, vector: &Vector) -> f64 {
        let row = vector.as_row(0.0, 1.0);
        self.weights.intercept
            + match &self.lookup {
                Lookup::Table(table) => row.dot(|index| table[index]),
                Lookup::Map(map) => row.dot(|index| map.get(&(index as u32)).copied().unwrap_or(0.0)),
            }
    }
}
