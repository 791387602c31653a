//! Each kind of builder.

use ctrsql::datafusion::arrow::datatypes::DataType;
use ctrsql::datafusion::common::Result;
use ctrsql::datafusion::functions_nested::expr_fn::make_array;
use ctrsql::datafusion::prelude::{Expr, ExprFunctionExt, JoinType, cast, col, lit};
use ctrsql::expr_fn::*;

use super::{assert_same, context};

fn texts(texts: &[&str]) -> Expr {
    make_array(texts.iter().map(|&text| lit(text)).collect())
}

#[tokio::test(flavor = "multi_thread")]
async fn scalar_calls_equal_their_sql() -> Result<()> {
    let ctx = context().await;
    let numbers = || vector(vec![col("banner_pos"), col("w")]);
    let indices = || make_array(vec![col("banner_pos"), lit(9_i64)]);
    let cases = [
        (hash_features(vec![col("site_category"), col("w")]), "hash_features(site_category, w)"),
        (
            hash_features(vec![all_columns()])
                .option("exclude", texts(&["click", "w"]))
                .option("buckets", lit(64))
                .build()?,
            "hash_features(*, {exclude: ['click', 'w'], buckets: 64})",
        ),
        (hash_features(vec![columns_of("clicks")]), "hash_features(clicks.*)"),
        (vector(vec![(col("w") * lit(2)).alias("twice")]), "vector({twice: w * 2})"),
        (
            hash_features(vec![cast(col("w") * lit(1.0), DataType::Utf8View).alias("code")]),
            "hash_features({code: (w * 1.0)::VARCHAR})",
        ),
        (hash_index(col("site_category"), lit(100)), "hash_index(site_category, 100)"),
        (stable_random(vec![col("w")]).option("seed", lit(3)).build()?, "stable_random(w, {seed: 3})"),
        (sparse_vector(lit(10), indices(), None), "sparse_vector(10, [banner_pos, 9])"),
        (
            sparse_vector(lit(10), indices(), Some(indices())),
            "sparse_vector(10, [banner_pos, 9], [banner_pos, 9])",
        ),
        (
            vector_to_array(vector_concat(vec![numbers(), vector_normalize(numbers())])),
            "vector_to_array(vector_concat(vector(banner_pos, w), vector_normalize(vector(banner_pos, w))))",
        ),
        (file_exists(lit("Cargo.toml")), "file_exists('Cargo.toml')"),
    ];
    for (call, sql) in cases {
        assert_same(&ctx, ctx.table("clicks").await?.select([call])?, &format!("SELECT {sql} FROM clicks"))
            .await;
    }
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn aggregate_calls_equal_their_sql() -> Result<()> {
    let ctx = context().await;
    let (click, score) = (|| col("click"), || col("banner_pos") / lit(10.0) + lit(0.1));
    let features = || hash_features(vec![col("site_category")]);
    let cases = [
        (auc(click(), score()), "auc(click, banner_pos / 10.0 + 0.1)"),
        (log_loss(click(), score()).weight(col("w")).build()?, "log_loss(click, banner_pos / 10.0 + 0.1, w)"),
        (
            binary_metrics(click(), score()).option("threshold", lit(0.15)).weight(col("w")).build()?,
            "binary_metrics(click, banner_pos / 10.0 + 0.1, w, {threshold: 0.15})",
        ),
        (
            auc(click(), score()).filter(col("w").gt(lit(1))).build()?,
            "auc(click, banner_pos / 10.0 + 0.1) FILTER (WHERE w > 1)",
        ),
        (
            one_hot_fit(vec![col("site_category"), col("app_category")]),
            "one_hot_fit(site_category, app_category)",
        ),
        (
            target_encode_fit(col("site_category"), click(), col("fold")).weight(col("w")).build()?,
            "target_encode_fit(site_category, click, fold, w)",
        ),
        (plot(col("w"), click(), Some(col("fold"))), "plot(w, click, fold)"),
        (naive_bayes_train(features(), click()), "naive_bayes_train(hash_features(site_category), click)"),
        (
            logreg_train(features(), click()).option("l2", col("fold") + lit(0.5)).build()?,
            "logreg_train(hash_features(site_category), click, {l2: fold + 0.5})",
        ),
    ];
    for (call, sql) in cases {
        let frame = ctx.table("clicks").await?.aggregate(vec![col("fold")], vec![call])?;
        let sql = format!("SELECT fold, {sql} FROM clicks GROUP BY fold ORDER BY fold");
        assert_same(&ctx, frame.sort_by(vec![col("fold")])?, &sql).await;
    }
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_model_is_trained_scored_and_inspected_with_no_sql() -> Result<()> {
    let ctx = context().await;
    let clicks = ctx.table("clicks").await?;
    let features = hash_features(vec![col("site_category"), col("app_category")]);
    let model =
        logreg_train(features.clone(), col("click")).weight(col("w")).option("l2", lit(0.01)).build()?;
    let models = clicks.clone().aggregate(vec![], vec![model.alias("model")])?;
    ctx.register_table("built", models.clone().into_view())?;
    ctx.sql(
        "CREATE TABLE ctr AS
         SELECT logreg_train(hash_features(site_category, app_category), click, w, {l2: 0.01}) AS model FROM clicks",
    )
    .await?;

    let joined = clicks.join(models, JoinType::Inner, &[], &[], Some(lit(true)))?;
    let metric = auc(col("click"), predict(col("model"), vec![features]));
    let sql =
        "SELECT auc(click, predict(model, hash_features(site_category, app_category))) FROM clicks, ctr";
    assert_same(&ctx, joined.aggregate(vec![], vec![metric])?, sql).await;
    assert_same(&ctx, model_weights("built").read(&ctx)?, "SELECT * FROM model_weights(ctr)").await;
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_model_of_automatic_features_scores_raw_columns() -> Result<()> {
    let ctx = context().await;
    let clicks = ctx.table("clicks").await?;
    let beside = |other| clicks.clone().join(other, JoinType::Inner, &[], &[], Some(lit(true)));
    let encoder = auto_features_fit(vec![all_columns()]).option("label", lit("click")).build()?;
    let recipe = clicks.clone().aggregate(vec![], vec![encoder.alias("encoder")])?;
    let model = logreg_train(auto_features(col("encoder"), vec![columns_of("clicks")]), col("click"));
    let models = beside(recipe)?.aggregate(vec![], vec![model.alias("model")])?;
    ctx.register_table("built", models.clone().into_view())?;
    ctx.sql("CREATE TABLE recipe AS SELECT auto_features_fit(*, {label: 'click'}) AS encoder FROM clicks")
        .await?;
    ctx.sql("CREATE TABLE ctr AS SELECT logreg_train(auto_features(encoder, clicks.*), click) AS model FROM clicks, recipe").await?;

    let (model, raw) = (|| col("model"), || vec![columns_of("clicks")]);
    let calls = [
        predict(model(), raw()),
        model_features(model(), raw()),
        contributions(model(), raw()).option("top", lit(2)).build()?,
    ];
    let sql = "SELECT predict(model, clicks.*), model_features(model, clicks.*), contributions(model, clicks.*, {top: 2})
               FROM clicks, ctr";
    assert_same(&ctx, beside(models)?.select(calls)?, sql).await;
    assert_same(&ctx, column_roles("built").read(&ctx)?, "SELECT * FROM column_roles(ctr)").await;
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn table_calls_equal_their_sql() -> Result<()> {
    let ctx = context().await;
    let cases = [
        (synthetic_clicks(5).option("shape", lit("criteo")), "synthetic_clicks(5, {shape: 'criteo'})"),
        (
            read_file("data/examples/report.csv").option("row_number", lit(true)),
            "read_file('data/examples/report.csv', {row_number: true})",
        ),
        (
            profile("clicks").option("include", texts(&["w", "site*"])),
            "profile(clicks, {include: ['w', 'site*']})",
        ),
        (woe("clicks", "banner_pos", "click"), "woe(clicks, banner_pos, click)"),
    ];
    for (call, sql) in cases {
        assert_same(&ctx, call.read(&ctx)?, &format!("SELECT * FROM {sql}")).await;
    }
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_call_is_refused_by_name() -> Result<()> {
    let hashed = || hash_features(vec![col("w")]);
    let cases = [
        (hashed().weight(col("w")), "hash_features: takes no weight"),
        (auc(col("click"), col("w")).option("k", lit(1)), "auc: takes no options"),
        (hashed().alias("v").option("buckets", lit(8)), "is not a call of a ctrsql function"),
        (
            hashed().option("buckets", lit(8)).build()?.option("numbers", lit("category")),
            "hash_features: the call already has options",
        ),
    ];
    for (builder, expected) in cases {
        let error = builder.build().unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }

    let ctx = context().await;
    let misspelt = ctx.table("clicks").await?.select([hashed().option("bucket", lit(8)).build()?])?;
    let error = misspelt.collect().await.unwrap_err().to_string();
    assert!(error.contains("hash_features: unknown option 'bucket'; did you mean 'buckets'?"), "{error}");
    let error = profile("clinks").read(&ctx).unwrap_err().to_string();
    assert!(error.contains("profile: there is no table or view clinks"), "{error}");
    Ok(())
}
