use std::sync::Arc;

use ctrsql_learn::learner::{Parameters, Scratch};
use datafusion::arrow::array::{ArrayRef, Float64Array, Float64Builder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use foldhash::HashMap;

use super::arguments::{bind, by_model};
use super::recipe::{check_layout, features_of};
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::functions::training::check_values;
use crate::values::{Model, Payloads, Vectors};

/// How many rows ahead the weights are fetched into the cache.
const PREFETCH_ROWS: usize = 4;

const USE_CLASSES: &str = "use predict_class or class_probabilities";

static DOC: FunctionDoc = FunctionDoc {
    name: "predict",
    section: Section::Training,
    syntax: "predict(model, cols [, options])",
    description: "What a model of any kind predicts: the probability of a click, a regression's value, or an SVM's \
        margin. Given raw columns, as in `predict(model, t.*)`, the model makes its own features: columns are matched \
        by name, extra ones are ignored, and a missing one is an error. Given one vector, it refuses any made in \
        another way than the training ones, and says what differs. NULL if the model or the vector is NULL. \
        For many classes, see `predict_class`.",
    options: &[INCLUDE, EXCLUDE],
    example: "CREATE TABLE t AS SELECT value AS x, 2 * value + 1 AS y FROM range(4);\n\
        CREATE TABLE models AS\nSELECT linreg_train(vector(x), y) AS model FROM t\n\
        UNION ALL SELECT tree_train(vector(x), y, {task: 'regression', min_leaf: 2}) FROM t;\n\
        SELECT model['kind'] AS kind, round(predict(model, {x: 10}), 4) AS y FROM models ORDER BY kind;",
};

pub static FUNCTION: ScalarFunction =
    ScalarFunction { doc: &DOC, bind: |call| bind(call, |_| Ok(())), returns: || DataType::Float64, run };

fn run(batch: &Batch) -> Result<ArrayRef> {
    if batch.bound()?.columns.is_empty() {
        return predictions(batch, |_| Ok(()));
    }
    by_model(batch, &DataType::Float64, |model, features| {
        Ok(Arc::new(predict_vectors(model, &features_of(model, features, None)?)?))
    })
}

/// Scores vectors that are known to fit the model.
pub fn predict_vectors(model: &Model, vectors: &Vectors) -> Result<Float64Array> {
    model.check_one_score(USE_CLASSES)?;
    let mut scratch = Scratch::default();
    (0..vectors.len()).map(|row| predict_row(model, vectors, row, &mut scratch)).collect()
}

#[inline]
fn predict_row(model: &Model, vectors: &Vectors, row: usize, scratch: &mut Scratch) -> Result<Option<f64>> {
    let (Some(vector), predictor) = (vectors.get(row), &model.predictor) else { return Ok(None) };
    if let Some(coming) = vectors.get((row + PREFETCH_ROWS).min(vectors.len() - 1)) {
        predictor.prefetch(coming.indices);
    }
    let sum = predictor.sum(&vector.as_row(0.0, 1.0), scratch);
    // A linear model's sum shows a bad value by itself.
    if !(sum.is_finite() && matches!(predictor.parameters, Parameters::Linear(_))) {
        check_values(&vector, &model.layout, predictor.parameters.inputs())?;
    }
    if !sum.is_finite() {
        return exec_err!("a row's values overflow when weighted; scale the features down");
    }
    Ok(Some(model.prediction(sum)))
}

/// Scores each row's vector with that row's model, which must pass `check`.
pub fn predictions(batch: &Batch, check: fn(&Model) -> Result<()>) -> Result<ArrayRef> {
    let (payloads, vectors) = (Payloads::new(&batch.argument(0)?)?, Vectors::new(&batch.argument(1)?)?);
    let (mut predictions, mut scratch) = (Float64Builder::with_capacity(batch.rows), Scratch::default());
    // The models that have been checked against a layout, by their address and that layout.
    let mut checked: HashMap<_, Arc<Model>> = HashMap::default();
    let mut current: Option<(_, Arc<Model>)> = None;
    for (row, vector) in vectors.iter().enumerate() {
        let (Some(vector), Some(address)) = (vector, payloads.address(row)) else {
            predictions.append_null();
            continue;
        };
        let (key, layout) = ((address, vector.layout), &vectors.layouts()[vector.layout]);
        if current.as_ref().is_none_or(|(current, _)| *current != key) {
            if !checked.contains_key(&key)
                && let Some(model) = batch.runtime.models.get(&payloads, row)?
            {
                model.check_one_score(USE_CLASSES)?;
                check(&model)?;
                check_layout(&model, layout)?;
                checked.insert(key, model);
            }
            current = checked.get(&key).map(|model| (key, Arc::clone(model)));
        }
        let prediction = current.as_ref().map(|(_, model)| predict_row(model, &vectors, row, &mut scratch));
        predictions.append_option(prediction.transpose()?.flatten());
    }
    Ok(Arc::new(predictions.finish()))
}
