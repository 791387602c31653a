use std::iter::once;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType::{Float64, Int64, Utf8View};
use datafusion::common::Result;

use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::functions::support::runtime::Runtime;
use crate::values::{Payload, is_model};

static DOC: FunctionDoc = FunctionDoc {
    name: "model_weights",
    section: Section::Inspecting,
    syntax: "model_weights(table)",
    description: "The weights of each model in a table, after that table's other columns: `index`, `weight` and `name`. \
        The intercept has a NULL index and the name `(intercept)`. Every column of a `vector` has a row and a name. \
        Other features have a row only if their weight is not zero; join `index` to `vocabulary` or `hash_index` to \
        name them.",
    options: &[],
    example: "CREATE TABLE ctr AS\nSELECT logreg_train(vector(mobile), rate, views, {l2: 0}) AS model\n\
        FROM (VALUES (0, 0.25, 100), (1, 0.75, 100)) AS t(mobile, rate, views);\n\
        SELECT index, round(weight, 4) AS weight, name FROM model_weights(ctr);",
};

pub static FUNCTION: FittedTableFunction = FittedTableFunction {
    doc: &DOC,
    noun: "model",
    takes: is_model,
    columns: &[("index", Int64), ("weight", Float64), ("name", Utf8View)],
    rows,
};

fn rows(runtime: &Runtime, payload: Payload) -> Result<Vec<ArrayRef>> {
    let model = runtime.models.decode(payload)?;
    let (weights, names) = (&model.weights, model.layout.names());
    let mut entries: Vec<(u32, f64)> =
        weights.indices.iter().copied().zip(weights.values.iter().copied()).collect();
    entries.extend(names.keys().filter(|&&index| weights.get(index) == 0.0).map(|&index| (index, 0.0)));
    entries.sort_by_key(|entry| entry.0);
    let indices: Int64Array = once(None).chain(entries.iter().map(|entry| Some(entry.0.into()))).collect();
    let values =
        Float64Array::from_iter_values(once(weights.intercept).chain(entries.iter().map(|entry| entry.1)));
    let names: StringViewArray =
        once(Some("(intercept)")).chain(entries.iter().map(|entry| names.get(&entry.0).copied())).collect();
    Ok(vec![Arc::new(indices), Arc::new(values), Arc::new(names)])
}
