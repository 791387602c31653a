//! `Engine` as a library: what does not fit a sqllogictest file.

mod library;
mod limits;
mod memory;
mod models;
mod scripts;
mod spilling;

use ctrsql::Engine;

use crate::support::cells;

async fn rows(engine: &Engine, sql: &str) -> Vec<Vec<String>> {
    cells(&engine.query(sql).await.unwrap())
}

async fn value(engine: &Engine, sql: &str) -> String {
    rows(engine, sql).await.remove(0).remove(0)
}

async fn error(engine: &Engine, sql: &str) -> String {
    engine.query(sql).await.map(drop).unwrap_err().message().into_owned()
}

async fn plan(engine: &Engine, sql: &str) -> String {
    rows(engine, &format!("EXPLAIN {sql}")).await.pop().unwrap().remove(1)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wide_table_keeps_its_columns_through_views_and_tables() {
    let columns: Vec<_> = (0..250).map(|column| format!("value + {column} AS \"C{column}\"")).collect();
    let script = format!(
        "CREATE TABLE wide AS SELECT {} FROM range(3);
         CREATE VIEW later AS SELECT * FROM wide AS w WHERE w.c0 > 0;
         CREATE TABLE kept AS SELECT * FROM later;
         SELECT * FROM kept WHERE c1 = 3",
        columns.join(", ")
    );
    let engine = crate::modelling::quiet_engine(1);
    assert_eq!(
        crate::modelling::numbers(&engine, &script).await,
        (2..252).map(f64::from).collect::<Vec<_>>()
    );
    let definition = "SELECT definition FROM information_schema.views WHERE table_name = 'later'";
    assert!(crate::modelling::rows(&engine, definition).await[0][0].contains("SELECT * FROM wide"));
}
