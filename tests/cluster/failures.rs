//! Lost workers, missing ones, and Ctrl-C.

use std::net::TcpListener;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use super::{Cluster, SHARE_ALL};
use crate::processes::{PATIENCE, Process, assert_same_rows, ctrsql, fail, succeed};

/// Waits until a file whose name starts with `prefix` is somewhere under `folder`.
fn wait_for_file(folder: &Path, prefix: &str) {
    let (started, pattern) = (Instant::now(), format!("{}/**/{prefix}*", folder.display()));
    while glob::glob(&pattern).unwrap().flatten().next().is_none() {
        assert!(started.elapsed() < PATIENCE, "no {pattern}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

const TRAINING: &str = "SELECT m.loss AS loss, m.rows AS rows, m.converged AS converged FROM (
    SELECT logreg_train(hash_features(site_id, app_id, device_model), click, {l2: 0.001}) AS m FROM 'data/avazu_sample.csv')";

#[test]
fn a_worker_killed_during_training_costs_only_time() {
    let mut cluster = Cluster::start(2);
    let result = cluster.home.path().join("result.json");
    let mut command = cluster.client();
    command
        .args(["--format", "ndjson", "-c", SHARE_ALL, "-c", TRAINING])
        .stdout(std::fs::File::create(&result).unwrap());
    let mut client = Process::start(&mut command);
    wait_for_file(cluster.stage.path(), "vector");
    drop(cluster.workers.pop());
    client.wait_for("shards read again 1");
    assert_eq!(client.exit_status(), Some(0));
    let found = serde_json::from_slice(&std::fs::read(result).unwrap()).unwrap();
    assert_same_rows(&[found], &succeed(ctrsql().args(["-c", TRAINING])).0, 1e-10);
}

#[test]
fn losing_the_last_worker_is_an_error() {
    let mut cluster = Cluster::start(1);
    let mut client = Process::start(cluster.client().args(["-c", TRAINING]).stdout(Stdio::null()));
    wait_for_file(cluster.stage.path(), "vector");
    cluster.workers.clear();
    client.wait_for("start one with `ctrsql worker`");
    assert_eq!(client.exit_status(), Some(1));
    cluster.assert_stage_is_empty();
}

#[test]
fn no_workers_and_no_scheduler_are_errors() {
    let cluster = Cluster::start(0);
    fail(cluster.client().args(["-c", "SELECT 1"]), "it has no workers; start one with `ctrsql worker`");
    // It accepts a connection, and never answers.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("df://{}", silent.local_addr().unwrap());
    fail(
        ctrsql().args(["-c", "SELECT 1", "--cluster", &url, "--stage"]).arg(cluster.stage.path()),
        "cannot reach the scheduler at",
    );
    cluster.assert_stage_is_empty();
}

#[test]
fn a_failing_statement_says_why_and_leaves_no_files() {
    let cluster = Cluster::start(2);
    for (sql, message) in [
        ("SELECT log_loss(click, 2.5) FROM t", "error: log_loss: "),
        ("SELECT array_agg(id) FILTER (WHERE click = 1) OVER () FROM t", "array_agg: FILTER with OVER"),
        (
            "SELECT logreg_train(hash_features(site_id), 1) FROM t",
            "error: logreg_train: the 500 rows hold one class only",
        ),
        (
            "WITH RECURSIVE r AS (SELECT 1 AS n UNION ALL SELECT n + 1 FROM r WHERE n < 3) FROM r",
            "cannot run on a cluster",
        ),
    ] {
        fail(
            cluster.client().args(["-c", "CREATE TABLE t AS FROM synthetic_clicks(500)", "-c", sql]),
            message,
        );
        cluster.assert_stage_is_empty();
    }
}

/// `/proc/self/cwd` is another folder in each process, as a local disk is on each machine.
#[test]
#[cfg(target_os = "linux")]
fn a_path_that_workers_cannot_see_is_an_error() {
    let cluster = Cluster::start(1);
    let sql = "SELECT count(*) FROM '/proc/self/cwd/data/avazu_sample.csv'";
    fail(cluster.client().args(["-c", sql]), "a worker cannot read '/proc/self/cwd/data/avazu_sample.csv'");
    let flags = ["-c", "SELECT 1", "--cluster", &cluster.url, "--stage", "/proc/self/cwd"];
    fail(ctrsql().args(flags).current_dir(cluster.stage.path()), "a worker cannot see the stage folder");
    cluster.assert_stage_is_empty();
}

#[test]
fn ctrl_c_cancels_the_job() {
    let cluster = Cluster::start(1);
    let endless = "CREATE TABLE t AS SELECT id FROM synthetic_clicks(1000000000000) WHERE click = 2";
    let mut client = Process::start(cluster.client().args(["-c", endless]));
    wait_for_file(cluster.stage.path(), "part");
    client.signal("INT");
    assert_eq!(client.exit_status(), Some(130));
    cluster.assert_stage_is_empty();
    // The worker has one thread, so this can end only if that job has.
    let mut next = Process::start(cluster.client().args(["-c", TRAINING]).stdout(Stdio::null()));
    next.wait_for("logreg_train: rounds");
    assert_eq!(next.exit_status(), Some(0));
}
