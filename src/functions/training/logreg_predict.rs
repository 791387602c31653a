use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Builder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use foldhash::HashMap;

use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::learn::logreg::sigmoid;
use crate::values::{Model, Payloads, Vectors};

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
    run,
};

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (payloads, vectors) = (Payloads::new(&batch.argument(0)?)?, Vectors::new(&batch.argument(1)?)?);
    let mut probabilities = Float64Builder::with_capacity(batch.rows);
    // The models that have been checked against a layout, by their address and that layout.
    let mut checked: HashMap<_, Arc<Model>> = HashMap::default();
    let mut current: Option<(_, Arc<Model>)> = None;
    for (row, vector) in vectors.iter().enumerate() {
        let (Some(vector), Some(address)) = (vector, payloads.address(row)) else {
            probabilities.append_null();
            continue;
        };
        let key = (address, vector.layout);
        if current.as_ref().is_none_or(|(current, _)| *current != key) {
            if !checked.contains_key(&key)
                && let Some(model) = batch.runtime.models.get(&payloads, row)?
            {
                model.check_layout(&vectors.layouts()[vector.layout])?;
                checked.insert(key, model);
            }
            current = checked.get(&key).map(|model| (key, Arc::clone(model)));
        }
        if let (Some((_, model)), Some(coming)) = (&current, vectors.get((row + 2).min(batch.rows - 1))) {
            model.prefetch(&coming);
        }
        let margin = current.as_ref().map(|(_, model)| model.margin(&vector));
        if margin.is_some_and(|margin| !margin.is_finite()) {
            vector.check_complete(&vectors.layouts()[vector.layout])?;
            return exec_err!("a row's values overflow when weighted; scale the features down");
        }
        probabilities.append_option(margin.map(sigmoid));
    }
    Ok(Arc::new(probabilities.finish()))
}
