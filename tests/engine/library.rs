//! Parameters, streamed rows, progress and cancellation.

use std::sync::{Arc, Mutex, mpsc};

use ctrsql::datafusion::arrow::array::{ArrayRef, Int32Array, StructArray};
use ctrsql::datafusion::arrow::datatypes::DataType;
use ctrsql::datafusion::common::ScalarValue;
use ctrsql::{Cancelled, Engine, Progress, Query};
use futures::{StreamExt, TryStreamExt};

use super::{error, value};
use crate::support::cells;

/// Far more rows than any test could read.
const ENDLESS: &str = "range(1000000000000000)";

async fn scalar(query: Query<'_>) -> ScalarValue {
    ScalarValue::try_from_array(query.collect().await.unwrap()[0].column(0), 0).unwrap()
}

fn list(items: &[ScalarValue]) -> ScalarValue {
    ScalarValue::List(ScalarValue::new_list_nullable(items, &items[0].data_type()))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_parameter_comes_back_as_it_was_given() {
    use ScalarValue::*;
    let engine = Engine::new().unwrap();
    let mut values: Vec<ScalarValue> = vec![
        Null,
        true.into(),
        i64::MIN.into(),
        u64::MAX.into(),
        1.0.into(),
        f64::MIN_POSITIVE.into(),
        f64::NEG_INFINITY.into(),
        f64::NAN.into(),
        "42".into(),
        "".into(),
        "'; DROP TABLE t; -- \\' $x \"\n".into(),
        Binary(Some(vec![0, 39, 255])),
        Date32(Some(-1)),
        Time64Microsecond(Some(3_600_000_001)),
        TimestampMicrosecond(Some(-1), None),
        TimestampNanosecond(Some(1_700_000_000_123_456_789), Some("Asia/Kolkata".into())),
        DurationMicrosecond(Some(-5)),
        ScalarValue::new_interval_mdn(1, 2, 3_000_000_000),
        Decimal128(Some(-123_456_789_012_345_678_901), 30, 4),
        list(&["a".into(), Utf8(None)]),
        list(&[list(&[Date32(Some(1))]), list(&[Date32(Some(2)), Date32(Some(3))])]),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    values.extend(
        (0..40).map(|_| f64::from_bits(random.u64(..))).filter(|x| !x.is_nan()).map(ScalarValue::from),
    );
    for given in values {
        let got = scalar(engine.sql("SELECT $x").parameter("X", given.clone())).await;
        assert_eq!((got.data_type(), got), (given.data_type(), given));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn parameters_stand_where_literals_do_and_last_for_one_call() {
    let warnings = Arc::new(Mutex::new(Vec::new()));
    let sink = Arc::clone(&warnings);
    let builder = Engine::builder().on_warning(move |text| sink.lock().unwrap().push(text.to_owned()));
    let engine = builder.variable("rows", "9").build().unwrap();
    let options = StructArray::try_from(vec![("buckets", Arc::new(Int32Array::from(vec![64])) as ArrayRef)]);
    let script = "SET $rows = 5;
        SELECT IDENTIFIER($column), vector_size(hash_features(value, $options)) FROM range(9)
        WHERE array_has($ids, value) ORDER BY 1 LIMIT $rows";
    let query = (engine.sql(script).parameter("rows", 2).parameter("column", "value").parameter("typo", 1))
        .parameter("options", ScalarValue::Struct(Arc::new(options.unwrap())))
        .parameter("ids", list(&[7.into(), 3.into(), 8.into()]));
    assert_eq!(cells(&query.collect().await.unwrap()), [["3", "64"], ["7", "64"]]);
    assert_eq!(*warnings.lock().unwrap(), ["the parameter typo was given, but no statement uses $typo"]);
    assert_eq!(value(&engine, "SELECT $rows").await, "9");
    assert!(error(&engine, "SELECT $column").await.starts_with("$column is not set"));

    let none = ScalarValue::List(ScalarValue::new_list_nullable(&[], &DataType::Int64));
    assert_eq!(scalar(engine.sql("SELECT array_has($ids, 1)").parameter("ids", none)).await, false.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_parameter_fails_before_the_first_statement() {
    let engine = Engine::new().unwrap();
    let vector = scalar(engine.sql("SELECT vector({x: 1.0})")).await;
    for (name, given, expected) in [
        ("x", vector, "the parameter x cannot be a model, encoder or vector"),
        ("$x", 1.into(), "'$x' is not a variable name"),
    ] {
        let refusal =
            engine.sql("CREATE TABLE t AS SELECT 1").parameter(name, given).collect().await.unwrap_err();
        assert!(refusal.message().starts_with(expected), "{refusal}");
    }
    assert!(error(&engine, "FROM t").await.starts_with("no table named t"));
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_are_streamed_as_they_are_computed() {
    let engine = Engine::new().unwrap();
    let script = format!("CREATE MACRO twice(x) AS 2 * x; SELECT twice(value) AS even FROM {ENDLESS}");
    let rows = engine.sql(&script).stream().await.unwrap();
    assert_eq!(rows.schema().field(0).name(), "even");
    assert_eq!(rows.take(3).try_collect::<Vec<_>>().await.unwrap().len(), 3);

    let mut rows = engine.sql("CREATE TABLE t AS SELECT 1").stream().await.unwrap();
    assert!(rows.schema().fields().is_empty() && rows.next().await.is_none());

    let mut rows = engine.sql("SELECT 1;\nSELECT 1 / value FROM range(3)").stream().await.unwrap();
    drop(engine);
    assert_eq!(rows.try_next().await.unwrap_err().message(), "Divide by zero error (line 2)");
    assert!(rows.next().await.is_none());
}

#[tokio::test(flavor = "multi_thread")]
async fn each_statement_ends_with_its_totals() {
    let (engine, folder) = (Engine::new().unwrap(), tempfile::tempdir().unwrap());
    let (path, text) =
        (folder.path().join("log.csv"), "x,click\n".to_owned() + &"1,1\n1,0\n2,0\n2,0\n2,1\n".repeat(100));
    std::fs::write(&path, &text).unwrap();
    let (sender, receiver) = mpsc::channel();
    let query =
        engine.sql("CREATE TABLE t AS FROM $log; SELECT logreg_train(vector(x), click, {l2: 0.01}) FROM t");
    let query =
        query.parameter("log", path.to_str()).on_progress(move |progress| sender.send(progress).unwrap());
    query.collect().await.unwrap();

    // The callback has been dropped, or this would wait for ever.
    let reports: Vec<Progress> = receiver.iter().collect();
    let last = |statement| *reports.iter().rfind(|progress| progress.statement == statement).unwrap();
    let size = text.len() as u64;
    assert_eq!((last(0).rows_read, last(0).bytes_expected), (500, size));
    assert!((size - "x,click\n".len() as u64..=size).contains(&last(0).bytes_read));
    assert_eq!((last(1).rows_read, last(1).bytes_read), (500, 0));
    assert!(last(0).training.is_none() && last(1).training.is_some());
}

/// Runs `script`, and cancels it from another thread at the first progress that `is_time`.
async fn cancel_when(engine: &Engine, script: &str, is_time: fn(&Progress) -> bool) {
    let (sender, receiver) = mpsc::channel();
    let query = engine.sql(script).on_progress(move |progress| sender.send(progress).unwrap());
    let runtime = tokio::runtime::Handle::current();
    let outcome = std::thread::scope(|scope| {
        let running = scope.spawn(|| runtime.block_on(query.collect()));
        if receiver.iter().any(|progress| is_time(&progress)) {
            engine.cancel();
        }
        running.join().unwrap()
    });
    assert!(Cancelled::is_cause_of(&outcome.map(drop).unwrap_err()), "{script}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cancelled_statement_changes_nothing_and_the_engine_goes_on() {
    for threads in [1, 2] {
        let engine = Engine::builder().threads(threads).build().unwrap();
        let rows = "SELECT vector({x: value % 7}) AS x, value % 7 + value % 5 > 6 AS click FROM range(2000)";
        engine.query(&format!("CREATE TABLE t AS {rows}; CREATE TABLE kept AS SELECT 7")).await.unwrap();

        let query = format!("SELECT max(value) FROM {ENDLESS} WHERE value > (SELECT sum(click::INT) FROM t)");
        let script = format!("CREATE OR REPLACE TABLE kept AS {query}; DROP TABLE kept");
        cancel_when(&engine, &script, |progress| progress.rows_read > 0).await;
        let join = "SELECT count(*) FROM t, range(1000000) a, range(1000000000) b WHERE a.value + b.value < click::INT - 1";
        cancel_when(&engine, join, |progress| progress.rows_read > 0).await;
        let training =
            "logreg_train(x, click, {solver: 'gd', l2: 0, tol: 0, learning_rate: 1e-9, max_iter: 1000000})";
        let script = format!("CREATE OR REPLACE TABLE kept AS SELECT {training} FROM t");
        cancel_when(&engine, &script, |progress| progress.training.is_some()).await;

        assert_eq!(value(&engine, "FROM kept").await, "7");
        assert_eq!(value(&engine, "SELECT logreg_train(x, click) IS NOT NULL FROM t").await, "true");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn cancel_reaches_open_streams_and_queries_that_have_not_started() {
    let engine = Engine::new().unwrap();
    let mut open = engine.sql(&format!("FROM {ENDLESS}")).stream().await.unwrap();
    open.try_next().await.unwrap();
    let waiting = engine.sql("CREATE TABLE t AS SELECT 1");
    engine.cancel();
    assert_eq!(value(&engine, "SELECT 1").await, "1");
    assert!(Cancelled::is_cause_of(&open.try_next().await.unwrap_err()));
    assert!(Cancelled::is_cause_of(&waiting.collect().await.unwrap_err()));
    assert!(!Cancelled::is_cause_of(&engine.query("FROM t").await.unwrap_err()));
}
