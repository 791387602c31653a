//! The server's paths, statuses and limits.

use std::path::Path;

use serde_json::{Value, json};

use super::running::Running;
use super::{assert_has, column, results};
use crate::modelling::assert_near;

const HALVES: &str = "CREATE TABLE request (n BIGINT); SELECT n, 100 / n AS share FROM request";

#[test]
fn served_probabilities_equal_batch_ones() {
    let folder = tempfile::tempdir().unwrap();
    let answers = "logreg_predict(hashed, hash_features(request.*, {numbers: 'log_bin', cross: [['C1', 'I2']]})) AS by_hashing,
                   logreg_predict(encoded, one_hot(encoder, request.*)) AS by_one_hot FROM request, 'm.parquet'";
    let fit = "CREATE TABLE log AS SELECT * FROM synthetic_clicks(400, {shape: 'criteo'});
        CREATE TABLE e AS SELECT one_hot_fit(*, {exclude: 'label', unseen: 'keep'}) AS encoder FROM log;
        CREATE TABLE m AS SELECT
          logreg_train(hash_features(log.*, {exclude: 'label', numbers: 'log_bin', cross: [['C1', 'I2']]}), label, {l2: 0.1}) AS hashed,
          logreg_train(one_hot(encoder, log.*), label, {l2: 0.1}) AS encoded FROM log, e;
        COPY (SELECT * FROM e, m) TO 'm.parquet';";
    let request = "CREATE TABLE request AS SELECT * EXCLUDE (label) FROM synthetic_clicks(60, {shape: 'criteo', seed: 1})";
    let batch = format!("{fit} {request}; SELECT * FROM request; SELECT {answers}");
    let batch = results(folder.path(), &["--threads", "1", "-c", &batch]);
    let (rows, expected) = batch.split_at(60);

    let server = Running::start(folder.path(), &["-c", &format!("{request} LIMIT 0; SELECT {answers}")]);
    assert_eq!(server.greeting, "");
    let mut client = server.connect();
    let alone: Vec<_> = rows.iter().map(|row| client.predict(&row.to_string()).1).collect();
    let (status, together) = client.predict(&json!(rows).to_string());
    assert_eq!(status, 200);
    for key in ["by_hashing", "by_one_hot"] {
        assert_eq!(column(expected, key).len(), 60);
        assert_near(&column(&alone, key), &column(expected, key), 1e-9);
        assert_near(&column(together.as_array().unwrap(), key), &column(expected, key), 1e-9);
    }
}

#[test]
fn each_fault_has_its_status_and_is_counted() {
    let server = Running::start(Path::new("."), &["-c", HALVES]);
    let mut client = server.connect();
    assert_eq!(
        client.predict(r#"[{"N": "50"}, {}]"#),
        (200, json!([{"n": 50, "share": 2}, {"n": null, "share": null}]))
    );
    let too_many = format!("[{}{{}}]", "{},".repeat(10_000));
    let cases = [
        (r#"[{}, {"n": "x"}]"#, 400, json!(1), json!("n")),
        (r#"{"n'; DROP TABLE request; --": 1}"#, 400, json!(0), json!("n'; DROP TABLE request; --")),
        ("SELECT 1", 400, Value::Null, Value::Null),
        (r#"[{"n": 1}, {"n": 0}]"#, 422, json!(1), Value::Null),
        (&too_many, 413, Value::Null, Value::Null),
    ];
    for (body, expected, row, key) in cases {
        let (status, answer) = client.predict(body);
        assert_eq!((status, &answer["row"], &answer["key"]), (expected, &row, &key), "{answer}");
        assert!(answer["error"].is_string());
    }
    assert_eq!(client.predict(&too_many.replacen("{},", "", 1)).1.as_array().unwrap().len(), 10_000);
    let (status, answer) = server.connect().predict(&" ".repeat((4 << 20) + 1));
    assert_eq!(
        (status, answer["error"].as_str()),
        (413, Some("a body may be at most 4 MiB; send several requests"))
    );

    client.send("POST /predict HTTP/1.1\r\nHost: test\r\nTransfer-Encoding: chunked\r\n\r\n5\r\n{\"n\":\r\n2\r\n4}\r\n0\r\n\r\n");
    assert_eq!(client.receive(), (200, r#"{"n":4,"share":25}"#.to_owned()));
    for (line, status) in
        [("GET /health", 200), ("GET /predict", 405), ("POST /health", 405), ("GET /sql", 404)]
    {
        assert_eq!(client.ask(line, "", "").0, status, "{line}");
    }
    assert_eq!(
        server.connect().ask("GET /health", &format!("Long: {}\r\n", "x".repeat(17 << 10)), "").0,
        431
    );

    for (name, count) in [
        ("ctrsql_requests_total{status=\"200\"}", 3.0),
        ("ctrsql_requests_total{status=\"400\"}", 3.0),
        ("ctrsql_rows_total", 10_003.0),
        ("ctrsql_request_duration_seconds_bucket{le=\"+Inf\"}", 9.0),
    ] {
        assert_eq!(client.metric(name), count, "{name}");
    }
}

#[test]
fn requests_that_share_a_batch_get_their_own_answers() {
    let server = Running::start(Path::new("."), &["--threads", "1", "-c", HALVES]);
    let mut clients: Vec<_> = (0..12).map(|_| server.connect()).collect();
    let mut random = fastrand::Rng::with_seed(6);
    for _ in 0..30 {
        let asked: Vec<i64> = clients.iter().map(|_| random.i64(-1..30)).collect();
        for (client, n) in clients.iter_mut().zip(&asked) {
            let body = if *n < 0 { "[{},{".to_owned() } else { format!("[{{}},{{\"n\":{n}}}]") };
            client.send(&format!(
                "POST /predict HTTP/1.1\r\nHost: test\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            ));
        }
        for (client, n) in clients.iter_mut().zip(asked) {
            let (status, answer) = client.receive();
            let answer: Value = answer.parse().unwrap();
            match n {
                ..0 => assert_eq!((status, &answer["row"]), (400, &json!(1))),
                0 => assert_eq!((status, &answer["row"]), (422, &json!(1))),
                _ => assert_eq!(answer, json!([{"n": null, "share": null}, {"n": n, "share": 100 / n}])),
            }
        }
    }
    assert!(clients[0].metric("ctrsql_batches_total") < 360.0, "no two requests shared a batch");
}

#[test]
fn a_token_guards_predictions_alone() {
    let mut command = Running::command(Path::new("."), &["-c", HALVES]);
    command.env("CTRSQL_TOKEN", "s3cret");
    let server = Running::of(command);
    let mut client = server.connect();
    for (credentials, status) in
        [("", 401), ("Bearer s3cre", 401), ("Basic s3cret", 401), ("bearer s3cret", 200)]
    {
        assert_eq!(client.ask("POST /predict", &format!("Authorization: {credentials}\r\n"), "{}").0, status);
    }
    assert_eq!(client.predict("{}").0, 401);
    for line in ["GET /health", "GET /metrics", "GET /"] {
        let (status, page) = client.ask(line, "", "");
        assert!(status == 200 && !page.contains("s3cret"), "{line}");
    }

    let empty = Running::command(Path::new("."), &["-c", HALVES]).env("CTRSQL_TOKEN", "").output().unwrap();
    assert_eq!(empty.status.code(), Some(1));
    let open = Running::of(super::command(Path::new("."), &["serve", "--listen", "0.0.0.0:0", "-c", HALVES]));
    assert_has(&open.greeting, "can use /predict; set CTRSQL_TOKEN");
}

#[test]
fn slow_clients_are_cut_off() {
    let server = Running::start(Path::new("."), &["--client-timeout", "0.5", "-c", HALVES]);
    let (mut silent, mut slow_head, mut slow_body) = (server.connect(), server.connect(), server.connect());
    slow_head.send("POST /predict HTTP/1.1\r\n");
    slow_body.send("POST /predict HTTP/1.1\r\nHost: test\r\nContent-Length: 10\r\n\r\n{");
    assert_eq!(slow_body.receive().0, 408);
    assert!(silent.is_closed() && slow_head.is_closed() && slow_body.is_closed());
}
