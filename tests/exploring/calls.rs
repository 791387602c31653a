//! The warning and the limit that the sqllogictest files cannot show.

use std::sync::mpsc;

use ctrsql::Engine;

use crate::modelling::{quiet_engine, rows};

#[tokio::test(flavor = "multi_thread")]
async fn drift_names_the_columns_that_it_leaves_out() {
    let (sender, warnings) = mpsc::channel();
    let engine =
        Engine::builder().on_warning(move |text| sender.send(text.to_owned()).unwrap()).build().unwrap();
    let sql =
        "CREATE TABLE a AS SELECT 1 AS x, 1 AS label, 1 AS id; CREATE TABLE b AS SELECT 1 AS added, 1 AS x;
               SELECT name FROM drift(a, b, {exclude: 'id'})";
    assert_eq!(rows(&engine, sql).await, [["x"]]);
    assert_eq!(
        warnings.try_iter().collect::<Vec<_>>(),
        ["drift: left out what only one table has: label, added"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn too_many_columns_to_pair_are_refused() {
    let columns: Vec<_> = (0..1001).map(|place| format!("c{place} INT")).collect();
    let sql = format!("CREATE TABLE t ({}); SELECT * FROM vif(t)", columns.join(", "));
    let error = quiet_engine(1).query(&sql).await.unwrap_err().to_string();
    assert!(error.contains("vif: takes up to 1000 columns, not 1001; choose some with `include`"), "{error}");
}
