use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType::{Float64, Int64, Utf8View};
use datafusion::common::Result;

use super::models::{clustering, decode, reserve_rows};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::values::{KMEANS, Model, Unsupervised, is_model};

static DOC: FunctionDoc = FunctionDoc {
    name: "cluster_centers",
    section: Section::Unsupervised,
    syntax: "cluster_centers(table)",
    description: "The centers of each k-means model in a table, after that table's other columns: `cluster`, its `size` \
        (the weight of its training rows), and each feature's `index`, `name` and `value`. Every column of a `vector` \
        has a row. Other features have one only where the center is not zero, and are named as in `model_weights`.",
    options: &[],
    example: "CREATE TABLE segments AS SELECT kmeans_train(vector(x), {k: 2}) AS model FROM (VALUES (1), (2), (3), (10), (12)) AS t(x);\n\
        SELECT * FROM cluster_centers(segments);",
};

pub static FUNCTION: FittedTableFunction = FittedTableFunction {
    doc: &DOC,
    noun: "model",
    takes: is_model,
    columns: &[
        ("cluster", Int64),
        ("size", Float64),
        ("index", Int64),
        ("name", Utf8View),
        ("value", Float64),
    ],
    rows: |runtime, payload, _| {
        let model = decode(runtime, payload, KMEANS)?;
        let values = clustering(&model)?.centers.values();
        let _lease = reserve_rows(runtime, values.iter().filter(|&&value| value != 0.0).count())?;
        rows(&model)
    },
};

fn rows(model: &Model<Unsupervised>) -> Result<Vec<ArrayRef>> {
    let (clustering, columns, names) = (clustering(model)?, model.layout.names(), model.feature_names());
    let indices: BTreeSet<u32> = clustering.indices.iter().chain(columns.keys()).copied().collect();
    let mut cells = Vec::new();
    for cluster in 0..clustering.weights.len() {
        let first = cells.len();
        let all = indices.iter().map(|&index| (cluster, index, clustering.center(cluster, index)));
        cells.extend(all.filter(|(_, index, value)| *value != 0.0 || columns.contains_key(index)));
        // A cluster at the origin has a row too.
        if cells.len() == first {
            cells.push((cluster, indices.first().copied().unwrap_or(0), 0.0));
        }
    }
    Ok(vec![
        Arc::new(Int64Array::from_iter_values(cells.iter().map(|cell| cell.0 as i64))),
        Arc::new(Float64Array::from_iter_values(cells.iter().map(|cell| clustering.weights[cell.0]))),
        Arc::new(Int64Array::from_iter_values(cells.iter().map(|cell| cell.1.into()))),
        Arc::new(cells.iter().map(|cell| names.name(cell.1)).collect::<StringViewArray>()),
        Arc::new(Float64Array::from_iter_values(cells.iter().map(|cell| cell.2))),
    ])
}
