use datafusion::arrow::compute::cast;

use super::arguments::{bind, by_model};
use super::recipe::{Features, features_of, from_columns};
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::ScalarFunction;
use crate::values::{vector_type, with_layout};

static DOC: FunctionDoc = FunctionDoc {
    name: "model_features",
    section: Section::Features,
    syntax: "model_features(model, cols [, options])",
    description: "The vector that the model's own recipe makes of raw columns, as `predict` does before it scores. \
        Use it to train on new rows with an old model's features, as with `start_from`.",
    options: &[INCLUDE, EXCLUDE],
    example: "CREATE TABLE m AS SELECT linreg_train(vector({square: value * value}), value) AS model FROM range(5);\n\
        SELECT model_features(model, {value: 3}) AS features FROM m;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| bind(call, |_| Ok(())),
    returns: vector_type,
    run: |batch| {
        by_model(batch, &vector_type(), |model, features| match features {
            Features::Vectors(array) => {
                features_of(model, features, None)?;
                Ok(cast(array, &vector_type())?)
            }
            Features::Columns { names, arrays, rows } => {
                with_layout(&from_columns(model, names, arrays, rows, None)?, &(&*model.layout).into())
            }
        })
    },
};
