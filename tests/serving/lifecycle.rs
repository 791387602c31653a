//! Starting, reloading and stopping the server.

use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;

use super::running::Running;
use super::{MODEL, assert_has, results, run};

const SERVE: &str = "CREATE TABLE m AS SELECT * FROM 'model.parquet';
CREATE TABLE request (site VARCHAR);
SELECT round(logreg_predict(model, hash_features(site)), 4) AS p FROM request, m;";

fn folder_with_model() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("serve.sql"), SERVE).unwrap();
    let save = "COPY m TO 'model.parquet';
        COPY (SELECT logreg_train(hash_features(site), 1 - click, {l2: 0}) AS model FROM ads) TO 'opposite.parquet';
        COPY (SELECT logreg_train(hash_features(site, {buckets: 8}), click, {l2: 1}) AS model FROM ads) TO 'misfit.parquet'";
    results(folder.path(), &["-c", MODEL, "-c", save]);
    folder
}

#[test]
fn reloads_under_load_lose_no_request_and_a_failed_one_keeps_the_model() {
    let folder = folder_with_model();
    let server = Running::start(folder.path(), &["-f", "serve.sql"]);
    let put =
        |name: &str| std::fs::rename(folder.path().join(name), folder.path().join("model.parquet")).unwrap();
    let (site, is_done) = (r#"{"site": "b"}"#, AtomicBool::new(false));
    let loads = [server.connect(), server.connect()];
    let mut client = server.connect();
    std::thread::scope(|scope| {
        for mut load in loads {
            let is_done = &is_done;
            scope.spawn(move || {
                while !is_done.load(Ordering::Relaxed) {
                    let (status, answer) = load.predict(site);
                    assert!(status == 200 && (answer["p"] == 0.75 || answer["p"] == 0.25), "{answer}");
                }
            });
        }
        // Owned here, so that a failure ends the server and with it the load.
        let server = server;
        assert_eq!(client.predict(site), (200, json!({"p": 0.75})));
        put("opposite.parquet");
        server.process.signal("HUP");
        server.process.wait_for("reloaded");
        assert_eq!(client.predict(site), (200, json!({"p": 0.25})));

        put("misfit.parquet");
        server.process.signal("HUP");
        assert_has(&server.process.wait_for("serve.sql:3:"), "the reload failed, so the old query stays");
        std::fs::remove_file(folder.path().join("model.parquet")).unwrap();
        server.process.signal("HUP");
        server.process.wait_for("serve.sql:1:");
        assert_eq!(client.predict(site), (200, json!({"p": 0.25})));
        assert_eq!(client.metric("ctrsql_reloads_total{outcome=\"ok\"}"), 1.0);
        assert_eq!(client.metric("ctrsql_reloads_total{outcome=\"failed\"}"), 2.0);
        is_done.store(true, Ordering::Relaxed);
        server
    });
}

#[test]
fn a_request_under_way_is_answered_before_the_exit() {
    let folder = tempfile::tempdir().unwrap();
    let mut server =
        Running::start(folder.path(), &["-c", "CREATE TABLE request (n BIGINT); SELECT n FROM request"]);
    let (mut idle, mut busy) = (server.connect(), server.connect());
    busy.send("POST /predict HTTP/1.1\r\nHost: test\r\nExpect: 100-continue\r\nContent-Length: 7\r\n\r\n");
    assert_eq!(busy.receive().0, 100);
    server.process.signal("TERM");
    assert!(idle.is_closed());
    assert!(TcpStream::connect(&server.address).is_err());
    busy.send(r#"{"n":7}"#);
    assert_eq!(busy.receive(), (200, r#"{"n":7}"#.to_owned()));
    assert_eq!(server.process.exit_status(), Some(0));
}

#[test]
fn what_cannot_be_served_fails_at_the_start() {
    let folder = folder_with_model();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    let misfit = SERVE.replace("model.parquet", "misfit.parquet");
    let cases: [(&[&str], _, _); 4] = [
        (&["-c", &misfit, "--listen", &taken], 1, "have 262144 buckets, not 8"),
        (&["-f", "serve.sql", "--listen", &taken], 1, "choose another address with --listen"),
        (&["-f", "serve.sql", "--listen", "8080"], 2, "expected a host and a port"),
        (&[], 2, "--file"),
    ];
    for (arguments, expected, reason) in cases {
        let (status, _, errors) = run(folder.path(), &[&["serve"], arguments].concat());
        assert_eq!(status, expected, "{errors}");
        assert_has(&errors, reason);
    }
}
