use datafusion::arrow::datatypes::DataType;

use super::predict::predictions;
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::ScalarFunction;
use crate::values::Model;

static DOC: FunctionDoc = FunctionDoc {
    name: "logreg_predict",
    section: Section::Training,
    syntax: "logreg_predict(model, features)",
    description: "The probability of a click. It refuses vectors made in another way than the training ones, and says \
        what differs. NULL if the model or the vector is NULL.",
    options: &[],
    example: "CREATE TABLE ads AS SELECT * FROM (VALUES ('a', 0), ('a', 1), ('b', 0), ('b', 1), ('b', 1), ('b', 1)) AS t(site, click);\n\
        CREATE TABLE ctr AS SELECT logreg_train(hash_features(site), click, {l2: 0}) AS model FROM ads;\n\
        SELECT DISTINCT site, round(logreg_predict(model, hash_features(site)), 4) AS p FROM ads, ctr ORDER BY site;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::Model, Kind::Vector], 2),
    returns: || DataType::Float64,
    run: |batch| predictions(batch, Model::check_is_logreg),
};
