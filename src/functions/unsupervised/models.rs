//! Finds the parameters in a model that must be of one kind.

use std::sync::Arc;

use ctrsql_learn::Lease;
use ctrsql_learn::als::Recommender;
use ctrsql_learn::kmeans::Clustering;
use datafusion::common::Result;

use crate::error::sql_error;
use crate::functions::support::runtime::Runtime;
use crate::functions::support::scalar::Batch;
use crate::values::{
    ALS, KMEANS, LDA, Model, Payload, Payloads, Sections, TopicStep, Unsupervised, is_unsupervised,
};

/// Refuses a model that `predict` applies, which would not decode as one of these.
fn check_kind(payload: &[u8], expected: &str) -> Result<()> {
    if is_unsupervised(payload) {
        Ok(())
    } else {
        Unsupervised::refuse(expected, &Sections::open_any(payload)?.0)
    }
}

/// The same for the first argument of a call.
pub fn check_first_argument(batch: &Batch, expected: &str) -> Result<()> {
    let payloads = Payloads::new(&batch.argument(0)?)?;
    let is_new = |&row: &usize| row == 0 || payloads.address(row) != payloads.address(row - 1);
    let mut rows = (0..batch.rows).filter(is_new).filter(|&row| payloads.address(row).is_some());
    rows.try_for_each(|row| check_kind(payloads.bytes(row), expected))
}

pub fn decode(runtime: &Runtime, payload: Payload, expected: &str) -> Result<Arc<Model<Unsupervised>>> {
    check_kind(&payload.0, expected)?;
    runtime.unsupervised.decode(payload)
}

/// Reserves the memory for this many rows of a table that lists a model's numbers.
pub fn reserve_rows(runtime: &Arc<Runtime>, rows: usize) -> Result<Lease> {
    const BYTES_PER_ROW: usize = 64;
    Lease::essential(&runtime.host(), "the model's rows", BYTES_PER_ROW * rows)
        .map_err(|error| sql_error(error.shrunk_by("list a smaller model")))
}

pub fn clustering(model: &Model<Unsupervised>) -> Result<&Clustering> {
    match &model.predictor {
        Unsupervised::Clusters(clustering) => Ok(clustering),
        _ => Unsupervised::refuse(KMEANS, &model.kind),
    }
}

pub fn topic_step(model: &Model<Unsupervised>) -> Result<&TopicStep> {
    match &model.predictor {
        Unsupervised::Topics(step) => Ok(step),
        _ => Unsupervised::refuse(LDA, &model.kind),
    }
}

pub fn recommender(model: &Model<Unsupervised>) -> Result<&Recommender> {
    match &model.predictor {
        Unsupervised::Factors(recommender) => Ok(recommender),
        _ => Unsupervised::refuse(ALS, &model.kind),
    }
}
