use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{
    ArrayRef, Float64Array, ListArray, NullBufferBuilder, StructArray, UInt32Array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::common::{Result, exec_err};

use super::scores::{class_column, classes_of, for_each_row};
use crate::functions::scoring::Features;
use crate::functions::scoring::arguments::{bind, by_model};
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::ScalarFunction;
use crate::values::Model;

/// The most rows times classes in one batch, which take 1.5 GB.
const MAX_BATCH_ENTRIES: usize = 1 << 26;

static DOC: FunctionDoc = FunctionDoc {
    name: "class_probabilities",
    section: Section::Training,
    syntax: "class_probabilities(model, cols [, options])",
    description: "A list of `{class, probability}` that sums to 1, by a model of [many classes](classes.md). The \
        classes are in the same order in every row: whole numbers by value, and text by its bytes. Like `predict`, it \
        takes raw columns or one vector. An SVM has no probabilities.",
    options: &[INCLUDE, EXCLUDE],
    example: "CREATE TABLE m AS\nSELECT logreg_train(hash_features(site), action, views, {task: 'multiclass', l2: 0}) AS model\n\
        FROM (VALUES ('a', 'buy', 1), ('a', 'click', 2), ('a', 'leave', 7)) AS t(site, action, views);\n\
        SELECT p['class'] AS class, round(p['probability'], 4) AS probability\n\
        FROM (SELECT unnest(class_probabilities(model, {site: 'a'})) AS p FROM m);",
};

static ENTRY: LazyLock<Fields> = LazyLock::new(|| {
    vec![Field::new("class", DataType::Utf8View, true), Field::new("probability", DataType::Float64, true)]
        .into()
});

fn entry() -> FieldRef {
    Arc::new(Field::new_list_field(DataType::Struct(ENTRY.clone()), true))
}

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| bind(call, |_| Ok(())),
    returns: || DataType::List(entry()),
    run: |batch| by_model(batch, &DataType::List(entry()), class_probabilities),
};

pub fn class_probabilities(model: &Model, features: Features) -> Result<ArrayRef> {
    let classes = classes_of(model)?;
    if !model.gives_probabilities() {
        return exec_err!("this {} model gives margins, and no probabilities; use predict_class", model.kind);
    }
    let (rows, count) = (features.rows(), classes.names.len());
    if rows * count > MAX_BATCH_ENTRIES {
        return exec_err!(
            "{rows} rows of {count} classes are past the limit of {MAX_BATCH_ENTRIES} probabilities at a time; use smaller batches"
        );
    }
    let (mut probabilities, mut lengths, mut nulls) = (Vec::new(), Vec::new(), NullBufferBuilder::new(rows));
    for_each_row(model, features, |scores| {
        nulls.append(scores.is_some());
        lengths.push(scores.map_or(0, |scores| {
            classes.to_probabilities(scores);
            probabilities.extend_from_slice(scores);
            count
        }));
    })?;
    let numbers = UInt32Array::from_iter_values((0..probabilities.len()).map(|entry| (entry % count) as u32));
    let columns = vec![class_column(classes, &numbers)?, Arc::new(Float64Array::from(probabilities))];
    let entries = Arc::new(StructArray::try_new(ENTRY.clone(), columns, None)?);
    Ok(Arc::new(ListArray::try_new(entry(), OffsetBuffer::from_lengths(lengths), entries, nulls.finish())?))
}
