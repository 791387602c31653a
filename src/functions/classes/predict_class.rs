use ctrsql_learn::classes::best_class;
use datafusion::arrow::array::{ArrayRef, UInt32Builder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::scores::{class_column, classes_of, for_each_row};
use crate::functions::scoring::Features;
use crate::functions::scoring::arguments::{bind, by_model};
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::ScalarFunction;
use crate::values::Model;

static DOC: FunctionDoc = FunctionDoc {
    name: "predict_class",
    section: Section::Training,
    syntax: "predict_class(model, cols [, options])",
    description: "The likeliest class, as text, by a model of [many classes](classes.md). Of classes that tie it is \
        the first. Like `predict`, it takes raw columns or one vector. NULL if the model or the vector is NULL.",
    options: &[INCLUDE, EXCLUDE],
    example: "CREATE TABLE m AS\nSELECT tree_train(vector(age), CASE WHEN age < 18 THEN 'child' WHEN age < 65 THEN 'adult' ELSE 'senior' END,\n                  \
        {task: 'multiclass'}) AS model\nFROM (SELECT value % 90 AS age FROM range(900));\n\
        SELECT predict_class(model, {age: 70}) AS class FROM m;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| bind(call, |_| Ok(())),
    returns: || DataType::Utf8View,
    run: |batch| by_model(batch, &DataType::Utf8View, predict_class),
};

pub fn predict_class(model: &Model, features: Features) -> Result<ArrayRef> {
    let (classes, mut numbers) = (classes_of(model)?, UInt32Builder::new());
    for_each_row(model, features, |scores| {
        numbers.append_option(scores.map(|scores| best_class(scores) as u32))
    })?;
    class_column(classes, &numbers.finish())
}
