//! The DataFrame API, against the same queries in SQL.

mod builders;
mod registration;

use ctrsql::datafusion::prelude::{DataFrame, SessionConfig, SessionContext};

use crate::support::cells;

/// A context with the table `clicks`. It has one partition, so that results are equal to the last digit.
async fn context() -> SessionContext {
    let mut ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1));
    ctrsql::register(&mut ctx).unwrap();
    let sql = "CREATE TABLE clicks AS
               SELECT click, site_category, app_category, banner_pos, device_type, 1 + hour % 3 AS w, hour % 2 AS fold
               FROM synthetic_clicks(300)";
    ctx.sql(sql).await.unwrap();
    ctx
}

async fn assert_same(ctx: &SessionContext, frame: DataFrame, sql: &str) {
    let expected = cells(&ctx.sql(sql).await.expect(sql).collect().await.expect(sql));
    assert!(expected.concat().iter().any(|cell| cell != "NULL"), "{sql} gives nothing to compare");
    assert_eq!(cells(&frame.collect().await.expect(sql)), expected, "{sql}");
}
