use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::ids::IdColumn;
use super::models::{check_first_argument, recommender};
use crate::functions::support::arguments::Kind;
use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::ALS;

static DOC: FunctionDoc = FunctionDoc {
    name: "als_predict",
    section: Section::Unsupervised,
    syntax: "als_predict(model, user, item)",
    description: "The user's rating of the item, or preference for it, by a model from `als_train`. It is not clipped \
        to the ratings' range. NULL for a user or an item that had no training row.",
    options: &[],
    example: "CREATE TABLE tastes AS SELECT als_train(person, film, stars, {rank: 1, l2: 10}) AS model\n\
        FROM (VALUES ('ann', 1, 5), ('ann', 2, 1), ('bo', 1, 4), ('bo', 3, 5)) AS t(person, film, stars);\n\
        SELECT round(als_predict(model, 'bo', 2), 2) AS bo, als_predict(model, 'cy', 2) AS cy FROM tastes;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::AnyModel, Kind::Key("user"), Kind::Key("item")], 3),
    returns: || DataType::Float64,
    run,
};

fn run(batch: &Batch) -> Result<ArrayRef> {
    check_first_argument(batch, ALS)?;
    let ids = [batch.argument(1)?, batch.argument(2)?];
    by_fitted(batch, &batch.runtime.unsupervised, &ids, &DataType::Float64, |model, ids, rows| {
        let (model, users, items) = (recommender(model)?, IdColumn::new(&ids[0])?, IdColumn::new(&ids[1])?);
        let score = |row| {
            Some(model.predict(users.number(row, &model.users.ids)?, items.number(row, &model.items.ids)?))
        };
        Ok(Arc::new((0..rows).map(score).collect::<Float64Array>()))
    })
}
