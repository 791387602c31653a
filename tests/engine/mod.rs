//! `Engine` as a library: what does not fit a sqllogictest file.

mod library;
mod limits;
mod memory;
mod models;
mod scripts;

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
