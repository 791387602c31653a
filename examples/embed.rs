//! Trains and scores a click model inside a program that already uses DataFusion.
//!
//! Run it with `cargo run --example embed`.

use ctrsql::datafusion::common::Result;
use ctrsql::datafusion::prelude::{SessionContext, col, lit};

#[tokio::main]
async fn main() -> Result<()> {
    let mut ctx = SessionContext::new();
    ctrsql::register(&mut ctx)?;

    // Any table of the program's own will do; this one is synthetic.
    let clicks = ctx.sql("SELECT *, stable_random(id) AS draw FROM synthetic_clicks(10000)").await?;
    ctx.register_table("training", clicks.clone().filter(col("draw").lt(lit(0.8)))?.into_view())?;
    ctx.register_table("test", clicks.filter(col("draw").gt_eq(lit(0.8)))?.into_view())?;

    // A stock context lower-cases bare names, hence the quotes around "C14".
    let features = r#"hash_features(site_id, app_id, banner_pos, "C14", {numbers: 'category'})"#;
    ctx.sql(&format!("CREATE TABLE ctr AS SELECT logreg_train({features}, click) AS model FROM training"))
        .await?;

    let scored = format!("SELECT click, logreg_predict(model, {features}) AS p FROM test, ctr");
    ctx.sql(&format!("SELECT auc(click, p) AS auc, log_loss(click, p) AS log_loss FROM ({scored})"))
        .await?
        .show()
        .await
}
