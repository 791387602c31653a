//! The functions on a `SessionContext` with no `Engine`.

use ctrsql::datafusion::common::tree_node::{Transformed, TreeNode};
use ctrsql::datafusion::execution::FunctionRegistry;
use ctrsql::datafusion::logical_expr::Expr;
use ctrsql::datafusion::physical_plan::collect;
use ctrsql::datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use ctrsql::datafusion::prelude::{SessionConfig, SessionContext};

use super::assert_near;
use crate::support::cells;

fn context() -> SessionContext {
    let mut ctx =
        SessionContext::new_with_config(SessionConfig::new().with_target_partitions(3).with_batch_size(500));
    ctrsql::register(&mut ctx).unwrap();
    ctx
}

async fn run(ctx: &SessionContext, sql: &str) -> Vec<Vec<String>> {
    cells(&ctx.sql(sql).await.unwrap().collect().await.unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn the_whole_job_runs() {
    let ctx = context();
    for sql in [
        "CREATE TABLE clicks AS SELECT * FROM read_csv('data/avazu_sample.csv')",
        "CREATE VIEW encoded AS SELECT click, stable_random(id, {seed: 42}) < 0.7 AS is_train,
           hash_features(*, {exclude: ['id', 'click', 'hour'], numbers: 'category', cross: [['c14', 'c15']]}) AS features FROM clicks",
        "CREATE TABLE ctr AS SELECT logreg_train(features, click, {l2: 0.01}) AS model FROM encoded WHERE is_train",
    ] {
        run(&ctx, sql).await;
    }
    let joined =
        run(&ctx, "SELECT auc(click, logreg_predict(model, features)) FROM encoded, ctr WHERE NOT is_train")
            .await;
    let nested = run(&ctx, "SELECT auc(click, logreg_predict((SELECT model FROM ctr), features)) FROM encoded WHERE NOT is_train").await;
    let [joined, nested] = [joined, nested].map(|rows| rows[0][0].parse::<f64>().unwrap());
    assert!(joined > 0.6, "{joined}");
    assert_near(&[joined], &[nested], 1e-12);
    assert_eq!(run(&ctx, "SELECT name FROM model_weights(ctr) WHERE index IS NULL").await, [["(intercept)"]]);
}

/// A plan sent to another process finds its aggregates by name, and then states travel as bytes.
#[tokio::test(flavor = "multi_thread")]
async fn states_survive_as_bytes() {
    let ctx = context();
    let sql = "SELECT logreg_train(v, click, {l2: 0.01})['loss'], one_hot_fit(site_id, app_id)['features'],
                      auc(click, \"C14\", 2), log_loss(click, 0.2)
               FROM (SELECT *, hash_features(site_id, app_id) AS v FROM synthetic_clicks(6000))";
    let plan = ctx.sql(sql).await.unwrap().into_optimized_plan().unwrap();
    let by_name = |expr: Expr| match expr {
        Expr::AggregateFunction(mut call) => {
            call.func = ctx.udaf(call.func.name())?;
            Ok(Transformed::yes(Expr::AggregateFunction(call)))
        }
        other => Ok(Transformed::no(other)),
    };
    let plan = plan.transform(|node| node.map_expressions(|expr| expr.transform(by_name))).unwrap();
    assert!(plan.transformed);
    let plan =
        DefaultPhysicalPlanner::default().create_physical_plan(&plan.data, &ctx.state()).await.unwrap();
    let parse =
        |rows: Vec<Vec<String>>| rows[0].iter().map(|cell| cell.parse().unwrap()).collect::<Vec<f64>>();
    assert_near(
        &parse(cells(&collect(plan, ctx.task_ctx()).await.unwrap())),
        &parse(run(&ctx, sql).await),
        1e-11,
    );
}

#[tokio::test]
async fn subqueries_on_two_calls_of_one_function_are_told_apart() {
    let sql = "SELECT count(*) WHERE 3 IN (SELECT value FROM range(5)) AND 3 IN (SELECT value FROM range(2))";
    assert_eq!(run(&context(), sql).await, [["0"]]);
}
