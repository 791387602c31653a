use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;

use super::models::{check_first_argument, topic_step};
use crate::functions::preparing::topic_shares;
use crate::functions::scoring::arguments::{bind, by_model_in};
use crate::functions::scoring::{Features, features_of};
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{LDA, Layout, Recipe, TOPICS, vector_type};

static DOC: FunctionDoc = FunctionDoc {
    name: TOPICS,
    section: Section::Unsupervised,
    syntax: "topics(model, cols [, options])",
    description: "A vector of each topic's share of a document, by a model from `lda_train`. The shares are named \
        `topic0` onward, and add up to 1; they are equal if the model knows none of the words. It takes one vector or \
        raw columns, as `predict` does.",
    options: &[INCLUDE, EXCLUDE],
    example: "CREATE TABLE ads AS\n\
        SELECT * FROM (VALUES ('cheap hotel rooms'), ('hotel rooms'), ('cheap hotel'), ('running shoes'), ('trail running shoes')) AS t(ad);\n\
        CREATE TABLE themes AS SELECT lda_train(hash_features({words: tokenize(ad)}), {k: 2}) AS model FROM ads;\n\
        SELECT ad, round(vector_to_array(topics(model, ad))[1], 1) AS topic0 FROM ads, themes ORDER BY ad;",
};

pub static FUNCTION: ScalarFunction =
    ScalarFunction { doc: &DOC, bind: |call| bind(call, |_| Ok(())), returns: vector_type, run };

fn run(batch: &Batch) -> Result<ArrayRef> {
    check_first_argument(batch, LDA)?;
    by_model_in(batch, &batch.runtime.unsupervised, &vector_type(), |model, features| {
        let step = topic_step(model)?;
        let layout = |given: &Layout| {
            let mut output = step.output.clone();
            if let (Features::Vectors(_), Recipe::Prepared { input, .. }) = (features, &mut output.recipe) {
                **input = given.clone();
            }
            output.into()
        };
        topic_shares::apply(step, &features_of(model, features, None)?, layout)
    })
}
