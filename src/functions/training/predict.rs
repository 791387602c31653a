use std::sync::Arc;

use ctrsql_learn::learner::{Parameters, Scratch};
use datafusion::arrow::array::{ArrayRef, Float64Builder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use foldhash::HashMap;

use super::intake::check_values;
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Model, Payloads, Vectors};

static DOC: FunctionDoc = FunctionDoc {
    name: "predict",
    section: Section::Training,
    syntax: "predict(model, features)",
    description: "What a model of any kind predicts: the probability of a click, a regression's value, or an SVM's \
        margin. It refuses vectors made in another way than the training ones, and says what differs. NULL if the \
        model or the vector is NULL.",
    options: &[],
    example: "CREATE TABLE t AS SELECT value AS x, 2 * value + 1 AS y FROM range(4);\n\
        CREATE TABLE models AS\nSELECT linreg_train(vector(x), y) AS model FROM t\n\
        UNION ALL SELECT tree_train(vector(x), y, {task: 'regression', min_leaf: 2}) FROM t;\n\
        SELECT model['kind'] AS kind, round(predict(model, vector({x: 10})), 4) AS y FROM models ORDER BY kind;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::AnyModel, Kind::Vector], 2),
    returns: || DataType::Float64,
    run: |batch| predictions(batch, |_| Ok(())),
};

/// Scores each row with its model, which must pass `check`.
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
                check(&model)?;
                model.check_layout(layout)?;
                checked.insert(key, model);
            }
            current = checked.get(&key).map(|model| (key, Arc::clone(model)));
        }
        let Some(predictor) = current.as_ref().map(|(_, model)| &model.predictor) else {
            predictions.append_null();
            continue;
        };
        if let Some(coming) = vectors.get((row + 2).min(batch.rows - 1)) {
            predictor.prefetch(coming.indices);
        }
        let sum = predictor.sum(&vector.as_row(0.0, 1.0), &mut scratch);
        // A linear model's sum shows a bad value by itself.
        if !(sum.is_finite() && matches!(predictor.parameters, Parameters::Linear(_))) {
            check_values(&vector, layout, predictor.parameters.inputs())?;
        }
        if !sum.is_finite() {
            return exec_err!("a row's values overflow when weighted; scale the features down");
        }
        predictions.append_value(predictor.output.prediction(sum));
    }
    Ok(Arc::new(predictions.finish()))
}
