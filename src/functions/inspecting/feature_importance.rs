use std::sync::Arc;

use ctrsql_learn::trees::{Ensemble, Source};
use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType::{Float64, Int64, Utf8View};
use datafusion::common::Result;
use foldhash::{HashMap, HashSet};

use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::values::{FeatureNames, Model, is_model};

static DOC: FunctionDoc = FunctionDoc {
    name: "feature_importance",
    section: Section::Inspecting,
    syntax: "feature_importance(table)",
    description: "The features of each model in a table, the most important first, after that table's other columns: \
        `index`, `name` where the model knows it, `importance` as a share of the model's total, and its `measure`. \
        For trees that is `'gain'`, what the feature's splits took off the loss. For others it is `'weight_size'`, \
        which compares only among features of one scale, such as categories; `mlp` scales its own. A level \
        that the model does not use has no row. In `gbdt`, a category or a combination such as `user^item` has one row, \
        with a NULL index. For many classes it is the total over them.",
    options: &[],
    example: "CREATE TABLE m AS\nSELECT tree_train(vector({x: value % 10, noise: value % 7}), value % 10 > 6) AS model FROM range(700);\n\
        SELECT * FROM feature_importance(m);",
};

pub static FUNCTION: FittedTableFunction = FittedTableFunction {
    doc: &DOC,
    noun: "model",
    takes: is_model,
    columns: &[("index", Int64), ("name", Utf8View), ("importance", Float64), ("measure", Utf8View)],
    rows: |runtime, payload, _| rows(&*runtime.models.decode(payload)?),
};

struct Entry {
    index: Option<u32>,
    name: Option<String>,
    importance: f64,
}

/// Gives each category and combination one entry for all its inputs. A column that is a number too has one already.
fn add_categories(entries: &mut Vec<Entry>, ensemble: &Ensemble, names: &FeatureNames) {
    let mut positions: HashMap<Option<String>, usize> =
        entries.iter().map(|entry| entry.name.clone()).zip(0..).collect();
    for (source, gain) in ensemble.source_gains() {
        let Source::Input(input) = source else { continue };
        let name = Some(names.sources(ensemble, input).join("^"));
        let position = *positions.entry(name.clone()).or_insert(entries.len());
        match entries.get_mut(position) {
            Some(entry) => entry.importance += gain,
            None => entries.push(Entry { index: None, name, importance: gain }),
        }
    }
}

pub fn rows(model: &Model) -> Result<Vec<ArrayRef>> {
    let named = model.feature_names();
    let (parameters, names) = (&model.predictor.parameters, model.layout.names());
    let mut by_index = parameters.importances();
    by_index.retain(|entry| entry.1 > 0.0);
    let used: HashSet<u32> = by_index.iter().map(|entry| entry.0).collect();
    by_index.extend(names.keys().filter(|index| !used.contains(index)).map(|&index| (index, 0.0)));
    let entry = |(index, importance)| Entry { index: Some(index), name: named.name(index), importance };
    let mut entries: Vec<Entry> = by_index.into_iter().map(entry).collect();
    let ensembles = parameters.ensembles();
    ensembles.iter().for_each(|ensemble| add_categories(&mut entries, ensemble, &named));
    entries.sort_by(|a, b| b.importance.total_cmp(&a.importance).then(a.index.cmp(&b.index)));
    let total = entries.iter().map(|entry| entry.importance).sum::<f64>().max(f64::MIN_POSITIVE);
    let measure = if ensembles.is_empty() { "weight_size" } else { "gain" };
    Ok(vec![
        Arc::new(entries.iter().map(|entry| entry.index.map(i64::from)).collect::<Int64Array>()),
        Arc::new(entries.iter().map(|entry| entry.name.as_deref()).collect::<StringViewArray>()),
        Arc::new(Float64Array::from_iter_values(entries.iter().map(|entry| entry.importance / total))),
        Arc::new(StringViewArray::from_iter_values(entries.iter().map(|_| measure))),
    ])
}
