use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringViewArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;

use super::scores::classes_of;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::fitted_table::{FittedTableFunction, MODEL_COLUMN};
use crate::functions::support::runtime::Runtime;
use crate::values::{Payload, class_model_value, is_model};

/// Each class's model repeats what the classes share, such as a forest's splits.
const MAX_BYTES: usize = 1 << 30;

static DOC: FunctionDoc = FunctionDoc {
    name: "class_models",
    section: Section::Inspecting,
    syntax: "class_models(table)",
    description: "A row for each class of each model of [many classes](classes.md) in a table, after that table's other \
        columns: the `class`, and a `model` of that class's score alone. `model_weights`, `tree_rules`, \
        `feature_importance` and `contributions` take those. `predict` gives the class's margin before the softmax, \
        or its probability for `tree`, `forest` and one-vs-rest.",
    options: &[],
    example: "CREATE TABLE m AS\nSELECT logreg_train(vector(mobile), action, views, {task: 'multiclass', l2: 0}) AS model\n\
        FROM (VALUES (0, 'buy', 1), (0, 'click', 1), (0, 'leave', 1), (1, 'buy', 1), (1, 'click', 2), (1, 'leave', 8))\n  \
        AS t(mobile, action, views);\n\
        CREATE VIEW per_class AS SELECT * FROM class_models(m);\n\
        SELECT class, round(weight, 4) AS weight FROM model_weights(per_class) WHERE name = 'mobile';",
};

pub static FUNCTION: FittedTableFunction = FittedTableFunction {
    doc: &DOC,
    noun: "model",
    takes: is_model,
    columns: &[("class", DataType::Utf8View), ("model", MODEL_COLUMN)],
    rows: |runtime, payload, _| rows(runtime, payload),
};

fn rows(runtime: &Runtime, payload: Payload) -> Result<Vec<ArrayRef>> {
    let model = runtime.models.decode(payload)?;
    let classes = classes_of(&model)?;
    let (mut bytes, mut models) = (0, Vec::new());
    for class in 0..classes.names.len() {
        let value = class_model_value(&model, classes, class)?;
        bytes += value.size();
        if bytes > MAX_BYTES {
            return exec_err!(
                "the classes' models take over 1 GiB, which is the limit; inspect a smaller model"
            );
        }
        models.push(value);
    }
    Ok(vec![Arc::new(StringViewArray::from_iter_values(&classes.names)), ScalarValue::iter_to_array(models)?])
}
