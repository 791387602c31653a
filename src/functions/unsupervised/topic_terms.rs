use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType::{Float64, Int64, Utf8View};
use datafusion::common::Result;

use super::models::{decode, reserve_rows, topic_step};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::functions::support::options::Options;
use crate::functions::support::runtime::Runtime;
use crate::values::{LDA, Payload, is_model};

static DOC: FunctionDoc = FunctionDoc {
    name: "topic_terms",
    section: Section::Unsupervised,
    syntax: "topic_terms(table [, options])",
    description: "The likeliest words of each topic of each LDA model in a table, after that table's other columns: \
        `topic`, `index`, `name` and `weight`, which is the word's probability in the topic. Words from `one_hot` have \
        names such as `words=hotel` once `pipeline` has stored the encoder in the model.",
    options: &[option("top", "10", "how many words for each topic")],
    example: "CREATE TABLE ads AS SELECT tokenize(ad) AS words\n\
        FROM (VALUES ('cheap hotel rooms'), ('hotel rooms'), ('cheap hotel'), ('running shoes'), ('shoes, trail shoes')) AS t(ad);\n\
        CREATE TABLE fitted AS SELECT one_hot_fit(words) AS encoder FROM ads;\n\
        CREATE TABLE trained AS SELECT lda_train(one_hot(encoder, words), {k: 2}) AS model FROM ads, fitted;\n\
        CREATE TABLE themes AS SELECT pipeline(model, encoder) AS model FROM trained, fitted;\n\
        SELECT topic, name, round(weight, 1) AS weight FROM topic_terms(themes, {top: 1});",
};

pub static FUNCTION: FittedTableFunction = FittedTableFunction {
    doc: &DOC,
    noun: "model",
    takes: is_model,
    columns: &[("topic", Int64), ("index", Int64), ("name", Utf8View), ("weight", Float64)],
    rows,
};

fn rows(runtime: &Arc<Runtime>, payload: Payload, options: &Options) -> Result<Vec<ArrayRef>> {
    let (model, top) = (decode(runtime, payload, LDA)?, options.or_default().integer("top", 1..=i64::MAX)?);
    let topics = &topic_step(&model)?.numbers;
    let _lease = reserve_rows(runtime, topics.k * topics.indices.len().min(top as usize))?;
    let (topics, names) = (topics.top_words(top as usize), model.feature_names());
    let words = || topics.iter().flatten();
    let numbers = (0..).zip(&topics).flat_map(|(topic, words)| std::iter::repeat_n(topic, words.len()));
    Ok(vec![
        Arc::new(Int64Array::from_iter_values(numbers)),
        Arc::new(Int64Array::from_iter_values(words().map(|word| word.0.into()))),
        Arc::new(words().map(|word| names.name(word.0)).collect::<StringViewArray>()),
        Arc::new(Float64Array::from_iter_values(words().map(|word| word.1))),
    ])
}
