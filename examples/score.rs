//! Scores requests inside a program, with the prepared query of `ctrsql serve` and no HTTP.
//!
//! Run it with `cargo run --example score`.

use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use ctrsql::datafusion::arrow::util::pretty::print_batches;
use ctrsql::datafusion::common::Result;
use ctrsql::{Engine, Scorer};

// A real program would read its model from a file; this one is trained on a synthetic log.
const SCRIPT: &str = "
    CREATE MACRO features() AS hash_features(site_id, banner_pos, {numbers: 'category'});
    CREATE TABLE m AS SELECT logreg_train(features(), click) AS model FROM synthetic_clicks(5000);
    CREATE TABLE request (site_id VARCHAR, banner_pos BIGINT);
    SELECT site_id, logreg_predict(model, features()) AS p FROM request, m";

#[tokio::main]
async fn main() -> Result<()> {
    let scorer = Scorer::new(Engine::new()?, SCRIPT).await?;

    println!("{}", scorer.score_json(r#"{"site_id": "33d1a0b5", "banner_pos": 1}"#).await?);

    let sites: ArrayRef = Arc::new(StringArray::from(vec!["33d1a0b5", "53d8d60e", "never seen"]));
    let positions: ArrayRef = Arc::new(Int64Array::from(vec![Some(1), Some(0), None]));
    let requests = RecordBatch::try_from_iter([("site_id", sites), ("banner_pos", positions)])?;
    Ok(print_batches(&[scorer.score(&requests).await?])?)
}
