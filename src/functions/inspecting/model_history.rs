use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array};
use datafusion::arrow::datatypes::DataType::{Float64, Int64};
use datafusion::common::Result;

use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::functions::support::runtime::Runtime;
use crate::values::{Payload, is_model, is_unsupervised};

static DOC: FunctionDoc = FunctionDoc {
    name: "model_history",
    section: Section::Inspecting,
    syntax: "model_history(table)",
    description: "The objective of each model in a table after each `iteration`, as `loss`; iteration 0 is the start. \
        For the online solver, and for the batch solver's early passes over more than 100,000 rows, it is measured \
        as the pass goes along, as it is for `fm` and `mlp`. `validation_loss` is the loss of held-out rows, where \
        there were any; the iterations after the best of them are listed, though the model does not keep them. A \
        forest has one row, with its out-of-bag loss.",
    options: &[],
    example: "CREATE TABLE ctr AS\nSELECT logreg_train(vector(mobile), rate, views, {solver: 'gd', max_iter: 2}) AS model\n\
        FROM (VALUES (0, 0.25, 100), (1, 0.75, 100)) AS t(mobile, rate, views);\n\
        SELECT iteration, round(loss, 6) AS loss FROM model_history(ctr);",
};

pub static FUNCTION: FittedTableFunction = FittedTableFunction {
    doc: &DOC,
    noun: "model",
    takes: is_model,
    columns: &[("iteration", Int64), ("loss", Float64), ("validation_loss", Float64)],
    rows: |runtime, payload, _| rows(runtime, payload),
};

fn rows(runtime: &Runtime, payload: Payload) -> Result<Vec<ArrayRef>> {
    let history = match is_unsupervised(&payload.0) {
        true => runtime.unsupervised.decode(payload)?.history.clone(),
        false => runtime.models.decode(payload)?.history.clone(),
    };
    let steps = || 0..history.losses.len();
    Ok(vec![
        Arc::new(Int64Array::from_iter_values(steps().map(|step| (history.first() + step) as i64))),
        Arc::new(Float64Array::from(history.losses.clone())),
        Arc::new(steps().map(|step| history.validation_losses.get(step).copied()).collect::<Float64Array>()),
    ])
}
