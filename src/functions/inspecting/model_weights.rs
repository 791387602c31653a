use std::iter::once;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType::{Float64, Int64, Utf8View};
use datafusion::common::{Result, exec_err};

use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::values::{Model, PER_CLASS, is_model};

static DOC: FunctionDoc = FunctionDoc {
    name: "model_weights",
    section: Section::Inspecting,
    syntax: "model_weights(table)",
    description: "The weights of each model in a table, after that table's other columns: `index`, `weight` and `name`. \
        The intercept has a NULL index and the name `(intercept)`. Every column of a `vector` has a row and a name. \
        Other features have a row only if their weight is not zero; they have names such as \
        `education=tertiary` if they come from `auto_features`, or from `one_hot` in a `pipeline`. For `fm` these are the linear weights. Trees and `mlp` have none: see `feature_importance`.",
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
    rows: |runtime, payload, _| rows(&*runtime.models.decode(payload)?),
};

pub fn rows(model: &Model) -> Result<Vec<ArrayRef>> {
    model.check_one_score(PER_CLASS)?;
    let named = model.feature_names();
    let (parameters, names) = (&model.predictor.parameters, model.layout.names());
    let Some(weights) = parameters.weights() else {
        return exec_err!(
            "a model of kind '{}' has no weight for each feature; use feature_importance, or leave it out with a view",
            model.kind
        );
    };
    let mut entries: Vec<(u32, f64)> = weights.entries().collect();
    let unlisted = names.keys().filter(|index| weights.indices.binary_search(index).is_err());
    entries.extend(unlisted.map(|&index| (index, parameters.unlisted_weight())));
    entries.sort_by_key(|entry| entry.0);
    let indices: Int64Array = once(None).chain(entries.iter().map(|entry| Some(entry.0.into()))).collect();
    let values =
        Float64Array::from_iter_values(once(weights.intercept).chain(entries.iter().map(|entry| entry.1)));
    let names: StringViewArray =
        once(Some("(intercept)".to_owned())).chain(entries.iter().map(|entry| named.name(entry.0))).collect();
    Ok(vec![Arc::new(indices), Arc::new(values), Arc::new(names)])
}
