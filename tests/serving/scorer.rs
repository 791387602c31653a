//! Which queries a scorer takes, and that it answers as a batch query does.

use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, Float64Array, Int32Array, RecordBatch, StringArray};
use ctrsql::datafusion::arrow::compute::concat_batches;
use ctrsql::{Engine, Scorer};

use super::{MODEL, assert_has, scorer};
use crate::modelling::{quiet_engine, rows};
use crate::support::cells;

const TABLES: &str = "
    CREATE TABLE sites AS VALUES ('a', 'news', 1.5), ('b', 'games', 2.5), ('a site with a long name', NULL, 0.0), (NULL, 'none', 9.0);
    CREATE TABLE tiers AS VALUES (0, 3, 'low'), (3, 6, 'high');
    CREATE TABLE request (id BIGINT, site VARCHAR, n BIGINT);";

async fn refusal(script: &str) -> String {
    Scorer::new(quiet_engine(1), script).await.expect_err(script).to_string()
}

/// DataFusion is the peer: it runs each query over a table of the same requests.
#[tokio::test(flavor = "multi_thread")]
async fn answers_are_those_of_the_batch_query_in_the_order_of_the_request() {
    let queries = [
        "SELECT id, 100 * logreg_predict(model, hash_features(site)) AS p FROM m, request",
        "SELECT id, logreg_predict((SELECT model FROM m), hash_features(site)) AS p FROM request WHERE n > 2",
        "SELECT id, column2, logreg_predict(model, hash_features(site)) AS p FROM sites, request, m WHERE column1 = site",
        "SELECT id, column3 FROM request LEFT JOIN sites ON column1 = lower(site) AND column3 < n",
        "SELECT id, column2 FROM sites RIGHT JOIN request ON column1 IS NOT DISTINCT FROM site",
        "SELECT id, column2 FROM request LEFT JOIN (SELECT * FROM sites WHERE column3 > 100) ON column1 = site",
        "SELECT id, column3 FROM request JOIN tiers ON n >= column1 AND n < column2",
        "SELECT id, column2 FROM request JOIN sites ON column3 = n",
        "SELECT id, site FROM request WHERE site IN (SELECT site FROM ads)",
        "SELECT id, site FROM request WHERE NOT EXISTS (SELECT 1 FROM ads WHERE ads.site = request.site)",
        "SELECT id, site FROM request WHERE site NOT IN (SELECT column1 FROM sites WHERE column3 < 2)",
        "SELECT id, site FROM request WHERE n = 1 OR site IN (SELECT site FROM ads)",
        "SELECT id, (SELECT count(*) FROM ads WHERE ads.site = request.site) AS seen FROM request",
        "SELECT id, 'odd' AS arm FROM request WHERE n % 2 = 1 UNION ALL SELECT id, site FROM request WHERE n = 2",
        "WITH r AS (SELECT id, unnest([n, n + 1]) AS k FROM request) SELECT id, k FROM r WHERE k = 3",
    ];
    let mut random = fastrand::Rng::with_seed(6);
    let mut row = |id: usize| {
        let site = random.choice(["'a'", "'b'", "'B'", "'a site with a long name'", "NULL"]).unwrap();
        format!("({id}, {site}, {})", random.choice(["0", "1", "2", "3", "5", "9", "NULL"]).unwrap())
    };
    let values: Vec<_> = (0..24).map(&mut row).collect();
    let engine = quiet_engine(1);
    let fill =
        format!("{MODEL} {TABLES} INSERT INTO request VALUES {}; SELECT * FROM request", values.join(", "));
    let requests = engine.query(&fill).await.unwrap();
    let requests = concat_batches(requests[0].schema_ref(), &requests).unwrap();

    for query in queries {
        let batch_rows = rows(&engine, query).await;
        assert!(!batch_rows.is_empty(), "{query}");
        let answer = |id: usize| {
            let found = batch_rows.iter().find(|row| row[0] == id.to_string());
            found.cloned().unwrap_or_else(|| vec!["NULL".to_owned(); batch_rows[0].len()])
        };
        let expected: Vec<_> = (0..values.len()).map(answer).collect();
        // The model is handed over, which spares training it for each query.
        let served = quiet_engine(1);
        for table in ["ads", "m", "sites", "tiers", "request"] {
            served
                .context()
                .register_table(table, engine.context().table_provider(table).await.unwrap())
                .unwrap();
        }
        let scorer = Scorer::new(served, query).await.unwrap_or_else(|error| panic!("{query}: {error}"));
        assert_eq!(cells(&[scorer.score(&requests).await.unwrap()]), expected, "{query}");
        assert_eq!(cells(&[scorer.score(&requests.slice(7, 1)).await.unwrap()]), expected[7..8], "{query}");
        assert_eq!(scorer.score_json("[]").await.unwrap(), "[]", "{query}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_row_that_is_multiplied_or_fails_is_named() {
    let warnings = Arc::new(parking_lot::Mutex::new(String::new()));
    let heard = Arc::clone(&warnings);
    let engine =
        Engine::builder().threads(1).on_warning(move |text| heard.lock().push_str(text)).build().unwrap();
    let script = "CREATE TABLE t AS VALUES ('once', 1), ('twice', 2), ('twice', 3);
                  CREATE TABLE request (site VARCHAR, n BIGINT);
                  SELECT column2 / n AS share FROM request JOIN t ON site = column1";
    let scorer = Scorer::new(engine, script).await.unwrap();
    assert_has(&warnings.lock(), "a joined table has several rows with one");
    for place in 0..5 {
        for (bad, fault) in [
            (r#"{"site": "twice"}"#, "the query gives 2 rows"),
            (r#"{"site": "once", "n": 0}"#, "Divide by zero"),
        ] {
            let mut request = [r#"{"site": "once", "n": 1}"#; 5];
            request[place] = bad;
            let error = scorer.score_json(&format!("[{}]", request.join(","))).await.unwrap_err();
            assert_has(&error.to_string(), &format!("row {place}: {fault}"));
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn queries_that_cannot_answer_row_by_row_are_refused() {
    let cases = [
        ("SELECT sum(n) FROM request", "an aggregate, GROUP BY or DISTINCT over request would"),
        ("SELECT DISTINCT site FROM request", "an aggregate, GROUP BY or DISTINCT over request would"),
        ("SELECT n / sum(n) OVER () FROM request", "a window function over request would"),
        ("SELECT n FROM request LIMIT 5", "LIMIT or OFFSET over request would"),
        ("SELECT n FROM request ORDER BY n", "remove ORDER BY"),
        ("SELECT n - (SELECT min(n) FROM request) FROM request", "depend on other rows"),
        ("SELECT a.n FROM request AS a JOIN request AS b USING (site)", "depend on other rows"),
        (
            "CREATE VIEW v AS SELECT max(n) AS most FROM request; SELECT n, most FROM request, v",
            "depend on other rows",
        ),
        ("SELECT n, column2 FROM request FULL JOIN sites ON site = column1", "belong to no row of request"),
        ("SELECT n, column2 FROM sites LEFT JOIN request ON site = column1", "belong to no row of request"),
        ("SELECT n FROM request, tiers", "the query gives 2 rows for one request row"),
        ("SELECT n, levels FROM request, profile(request)", "a table function over request would"),
        ("SELECT * FROM sites", "does not read the table request"),
        ("SELECT * FROM request; DROP TABLE tiers", "the last statement is the one that is served"),
        ("DROP TABLE request; SELECT 1", "declares no table request"),
        ("CREATE OR REPLACE TABLE request (n BIGINT DEFAULT 1); SELECT n FROM request", "has a DEFAULT"),
        (
            "CREATE OR REPLACE TABLE request (b BYTEA); SELECT 1 FROM request",
            "the column b of request is Binary",
        ),
        ("SELECT request.n, t.n FROM request, (SELECT 1 AS n) AS t", "two columns named n"),
    ];
    for (query, reason) in cases {
        assert_has(&refusal(&format!("{TABLES} {query}")).await, reason);
    }
    assert_has(&refusal("-- nothing").await, "the script is empty");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_that_does_not_fit_its_model_fails_at_the_start() {
    let wrong = "logreg_predict(model, hash_features(site, {buckets: 64}))";
    let cases = [
        (format!("SELECT {wrong} FROM request, m"), "have 64 buckets, not 262144"),
        (
            format!("SELECT {wrong} FROM request JOIN sites ON site = column1, m WHERE n > 100"),
            "have 64 buckets",
        ),
        (
            format!("SELECT {wrong} FROM request JOIN (SELECT 2.5 AS k, model FROM m) ON k = n"),
            "have 64 buckets",
        ),
        (format!("SELECT CASE WHEN site = 'rare' THEN {wrong} END FROM request, m"), "have 64 buckets"),
        (format!("SELECT id FROM request JOIN m ON {wrong} > 0.5 WHERE site = 'rare'"), "have 64 buckets"),
        (
            format!("SELECT {wrong} FROM (SELECT unnest([site]) AS site, model FROM request, m WHERE n = 7)"),
            "have 64 buckets",
        ),
        (
            "SELECT logreg_predict((SELECT model FROM m), vector(n)) FROM request".to_owned(),
            "come from vector",
        ),
        (
            "DELETE FROM m; SELECT logreg_predict(model, hash_features(site)) FROM request, m".to_owned(),
            "holds no model",
        ),
        ("SELECT model FROM request, m".to_owned(), "the answer's column model holds a model"),
        (
            "CREATE TABLE several AS SELECT 'a' AS arm, model FROM m
             UNION ALL SELECT 'b', logreg_train(hash_features(site, {buckets: 8}), click, {l2: 1}) FROM ads;
             SELECT logreg_predict(model, hash_features(site)) FROM request JOIN several ON site = arm"
                .to_owned(),
            "have 262144 buckets, not 8",
        ),
    ];
    for (query, reason) in cases {
        assert_has(&refusal(&format!("{MODEL} {TABLES} {query}")).await, reason);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_segment_may_have_its_own_encoder_and_model() {
    let script = "
        CREATE TABLE log AS SELECT * FROM (VALUES (1, 'a', 0.25), (1, 'b', 0.5), (2, 'c', 0.75), (2, 'd', 0.1)) AS t(k, site, rate);
        CREATE TABLE e AS SELECT k, one_hot_fit(site, {unseen: 'error'}) AS encoder FROM log GROUP BY k ORDER BY k;
        CREATE TABLE m AS SELECT k, logreg_train(one_hot(encoder, site), rate, 10, {l2: 0}) AS model
                          FROM log JOIN e USING (k) GROUP BY k ORDER BY k DESC;
        CREATE TABLE request (k BIGINT, site VARCHAR);
        SELECT round(logreg_predict(model, one_hot(encoder, site)), 4) AS p
        FROM request JOIN e ON request.k = e.k JOIN m ON request.k = m.k";
    let request = r#"[{"k": 2, "site": "c"}, {"k": 3, "site": "c"}, {"k": 1, "site": "a"}]"#;
    assert_eq!(
        scorer(script).await.score_json(request).await.unwrap(),
        r#"[{"p":0.75},{"p":null},{"p":0.25}]"#
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_in_request_stand_in_where_made_up_ones_fail() {
    let script = |insert: &str| {
        format!(
            "CREATE MACRO features() AS vector({{weekday: date_part('dow', to_date(day))}});
             CREATE TABLE m AS SELECT logreg_train(features(), rate, 10, {{l2: 0}}) AS model
                               FROM (VALUES ('2024-01-01', 0.25), ('2024-01-02', 0.5)) AS t(day, rate);
             CREATE TABLE request (day VARCHAR); {insert}
             SELECT round(logreg_predict(model, features()), 4) AS p FROM request, m"
        )
    };
    assert_has(&refusal(&script("")).await, "INSERT a real row INTO request");
    let scorer = scorer(&script("INSERT INTO request VALUES ('2024-01-02');")).await;
    assert_eq!(scorer.score_json(r#"{"day": "2024-01-08"}"#).await.unwrap(), r#"{"p":0.25}"#);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_clock_runs() {
    let script = "CREATE TABLE request (id BIGINT);
                  CREATE TABLE loaded AS SELECT 1 AS id, now() AS time;
                  SELECT arrow_cast(now(), 'Int64') AS nanoseconds, current_date() IS NULL AS is_unknown
                  FROM request JOIN loaded USING (id) WHERE time < now()";
    let scorer = scorer(script).await;
    let before = std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos();
    let answer: serde_json::Value = scorer.score_json(r#"{"id": 1}"#).await.unwrap().parse().unwrap();
    assert!(u128::from(answer["nanoseconds"].as_u64().unwrap()) >= before, "{answer}");
}

#[tokio::test(flavor = "multi_thread")]
async fn batches_are_matched_by_name_and_never_rounded() {
    let scorer =
        scorer("CREATE TABLE Request (Site VARCHAR, n BIGINT, x DOUBLE); SELECT * FROM request").await;
    assert_eq!(scorer.request_schema().fields().len(), scorer.answer_schema().fields().len());
    let batch = |columns: Vec<(&str, ArrayRef)>| RecordBatch::try_from_iter(columns).unwrap();
    let seven: ArrayRef = Arc::new(Int32Array::from(vec![7]));
    let fitting = batch(vec![("N", Arc::clone(&seven)), ("site", Arc::new(StringArray::from(vec!["a"])))]);
    assert_eq!(cells(&[scorer.score(&fitting).await.unwrap()]), [["a", "7", "NULL"]]);
    for (columns, reason) in [
        (vec![("n", Arc::new(Float64Array::from(vec![7.5])) as ArrayRef)], "column n: it is Float64"),
        (vec![("sit", Arc::clone(&seven))], "no such column; did you mean Site?"),
        (vec![("n", Arc::clone(&seven)), ("N", Arc::clone(&seven))], "given twice"),
    ] {
        assert_has(&scorer.score(&batch(columns)).await.unwrap_err().to_string(), reason);
    }
}
