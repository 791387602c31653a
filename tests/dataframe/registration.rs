//! What a builder takes from its context, and what `register_functions` leaves out.

use std::sync::{Arc, Mutex};

use ctrsql::Engine;
use ctrsql::datafusion::common::Result;
use ctrsql::datafusion::prelude::{SQLOptions, SessionContext, col, lit};
use ctrsql::expr_fn::{CallExt, auc, hash_index, logreg_train, read_csv, vector};

#[tokio::test(flavor = "multi_thread")]
async fn a_call_warns_through_its_own_context() -> Result<()> {
    let label = (col("value") % lit(7)).eq(lit(0));
    let model =
        logreg_train(vector(vec![col("value")]), label).option("l2", lit(0)).option("max_iter", lit(1));
    let model = model.build()?;
    for _ in 0..2 {
        let warnings = Arc::new(Mutex::new(Vec::new()));
        let sink = Arc::clone(&warnings);
        let engine =
            Engine::builder().on_warning(move |text| sink.lock().unwrap().push(text.to_owned())).build()?;
        engine
            .context()
            .sql("SELECT * FROM range(100)")
            .await?
            .aggregate(vec![], vec![model.clone()])?
            .collect()
            .await?;
        let warnings = warnings.lock().unwrap();
        let count = warnings.iter().filter(|warning| warning.contains("did not converge")).count();
        assert_eq!(count, 1, "{warnings:?}");
    }
    Ok(())
}

#[tokio::test]
async fn a_context_without_the_functions_says_how_to_add_them() -> Result<()> {
    let ctx = SessionContext::new();
    let rows = ctx.sql("SELECT value % 2 AS click, value::VARCHAR AS site FROM range(10)").await?;
    let errors = [
        rows.clone().select([hash_index(col("site"), lit(8))])?.collect().await.unwrap_err(),
        rows.aggregate(vec![], vec![auc(col("click"), col("click"))])?.collect().await.unwrap_err(),
        read_csv("data/avazu_sample.csv").read(&ctx).unwrap_err(),
    ];
    for error in errors {
        assert!(error.to_string().contains("give it to ctrsql::register"), "{error}");
    }
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn the_functions_alone_give_sql_no_file() -> Result<()> {
    let (mut alone, mut full) = (SessionContext::new(), SessionContext::new());
    ctrsql::register_functions(&mut alone)?;
    ctrsql::register(&mut full)?;
    let sql =
        "SELECT logreg_train(hash_features(*, {exclude: 'click'}), click, {l2: 1}) FROM synthetic_clicks(50)";
    assert_eq!(alone.sql(sql).await?.collect().await?[0].num_rows(), 1);

    for sql in [
        "SELECT * FROM 'data/avazu_sample.csv'",
        "SELECT * FROM \"data/avazu_sample.csv\"",
        "SELECT * FROM read_file('data/avazu_sample.csv')",
        "SELECT * FROM read_csv('data/avazu_sample.csv')",
        "SELECT * FROM sniff_csv('data/avazu_sample.csv')",
        "SELECT * FROM read_json('data/examples/clicks.jsonl')",
        "SELECT * FROM read_libsvm('data/examples/clicks.libsvm')",
        "SELECT * FROM read_parquet('data/examples/clicks.parquet')",
        "SELECT file_exists('data/avazu_sample.csv')",
    ] {
        full.sql(sql).await?;
        let error = alone.sql(sql).await.expect_err(sql).to_string();
        assert!(error.contains("not found") || error.contains("Invalid function"), "{sql}: {error}");
    }

    // DataFusion's own ways to a file, with the options that the documentation gives.
    let folder = tempfile::tempdir()?;
    let options = SQLOptions::new().with_allow_ddl(false).with_allow_dml(false).with_allow_statements(false);
    for sql in [
        "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 'data/avazu_sample.csv'".to_owned(),
        format!("COPY (SELECT 1) TO '{}/out.csv'", folder.path().display()),
        format!("SET datafusion.runtime.temp_directory = '{}'", folder.path().display()),
    ] {
        let error = alone.sql_with_options(&sql, options).await.expect_err(&sql).to_string();
        assert!(error.contains("not supported"), "{sql}: {error}");
    }
    Ok(())
}
