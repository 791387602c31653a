use std::sync::Arc;

use ctrsql_learn::learner::Parameters;
use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType::{Float64, Int64, Utf8View};
use datafusion::common::Result;
use foldhash::HashSet;

use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::values::{Model, is_model};

static DOC: FunctionDoc = FunctionDoc {
    name: "feature_importance",
    section: Section::Inspecting,
    syntax: "feature_importance(table)",
    description: "The features of each model in a table, the most important first, after that table's other columns: \
        `index`, `name` where the model knows it, `importance` as a share of the model's total, and its `measure`. \
        For trees that is `'gain'`, what the feature's splits took off the loss. For others it is `'weight_size'`, \
        which compares only among features of one scale, such as categories; `mlp` scales its own. A level \
        that the model does not use has no row.",
    options: &[],
    example: "CREATE TABLE m AS\nSELECT tree_train(vector({x: value % 10, noise: value % 7}), value % 10 > 6) AS model FROM range(700);\n\
        SELECT * FROM feature_importance(m);",
};

pub static FUNCTION: FittedTableFunction = FittedTableFunction {
    doc: &DOC,
    noun: "model",
    takes: is_model,
    columns: &[("index", Int64), ("name", Utf8View), ("importance", Float64), ("measure", Utf8View)],
    rows: |runtime, payload| rows(&*runtime.models.decode(payload)?),
};

pub fn rows(model: &Model) -> Result<Vec<ArrayRef>> {
    let named = model.feature_names();
    let (parameters, names) = (&model.predictor.parameters, model.layout.names());
    let mut entries = parameters.importances();
    entries.retain(|entry| entry.1 > 0.0);
    let used: HashSet<u32> = entries.iter().map(|entry| entry.0).collect();
    entries.extend(names.keys().filter(|index| !used.contains(index)).map(|&index| (index, 0.0)));
    entries.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
    let total = entries.iter().map(|entry| entry.1).sum::<f64>().max(f64::MIN_POSITIVE);
    let measure = if matches!(parameters, Parameters::Trees(_)) { "gain" } else { "weight_size" };
    Ok(vec![
        Arc::new(Int64Array::from_iter_values(entries.iter().map(|entry| i64::from(entry.0)))),
        Arc::new(entries.iter().map(|entry| named.name(entry.0)).collect::<StringViewArray>()),
        Arc::new(Float64Array::from_iter_values(entries.iter().map(|entry| entry.1 / total))),
        Arc::new(StringViewArray::from_iter_values(entries.iter().map(|_| measure))),
    ])
}
