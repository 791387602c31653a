use std::sync::Arc;

use ctrsql_learn::als::Recommender;
use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType::{Float64, Int64, Utf8View};

use super::models::{decode, recommender, reserve_rows};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::values::{ALS, is_model};

static DOC: FunctionDoc = FunctionDoc {
    name: "als_factors",
    section: Section::Unsupervised,
    syntax: "als_factors(table)",
    description: "The factors of each ALS model in a table, after that table's other columns: `side` (`user` or `item`), \
        `id` as text, `bias`, `factor` (from 0) and `value`. The users' biases include the mean rating, so a prediction \
        is the two biases plus the sum of the products of the values.",
    options: &[],
    example: "CREATE TABLE tastes AS SELECT als_train(person, film, stars, {rank: 1, l2: 10}) AS model\n\
        FROM (VALUES ('ann', 1, 5), ('ann', 2, 1), ('bo', 1, 4), ('bo', 3, 5)) AS t(person, film, stars);\n\
        SELECT side, id, round(bias, 2) AS bias, factor FROM als_factors(tastes);",
};

pub static FUNCTION: FittedTableFunction = FittedTableFunction {
    doc: &DOC,
    noun: "model",
    takes: is_model,
    columns: &[
        ("side", Utf8View),
        ("id", Utf8View),
        ("bias", Float64),
        ("factor", Int64),
        ("value", Float64),
    ],
    rows: |runtime, payload, _| {
        let model = decode(runtime, payload, ALS)?;
        let model = recommender(&model)?;
        let _lease = reserve_rows(runtime, model.users.numbers.len() + model.items.numbers.len())?;
        Ok(rows(model))
    },
};

fn rows(model: &Recommender) -> Vec<ArrayRef> {
    let sides = [("user", &model.users, model.mean), ("item", &model.items, 0.0)];
    let cells = || {
        let ids = sides.iter().flat_map(|side| (0..side.1.ids.len()).map(move |number| (side, number)));
        ids.flat_map(|(&(name, side, mean), number)| {
            let (factors, bias) = model.factors(side, number);
            let (id, bias) = (side.ids.text(number), mean + f64::from(bias));
            (0..).zip(factors).map(move |(factor, &value)| (name, id, bias, factor, f64::from(value)))
        })
    };
    vec![
        Arc::new(StringViewArray::from_iter_values(cells().map(|cell| cell.0))),
        Arc::new(StringViewArray::from_iter_values(cells().map(|cell| String::from_utf8_lossy(cell.1)))),
        Arc::new(Float64Array::from_iter_values(cells().map(|cell| cell.2))),
        Arc::new(Int64Array::from_iter_values(cells().map(|cell| cell.3))),
        Arc::new(Float64Array::from_iter_values(cells().map(|cell| cell.4))),
    ]
}
