//! A scheduler and two workers, as processes on loopback. What they answer is checked against one machine.

mod failures;

use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::buckets::{Moto, check_modes, train_and_reload};
use crate::lake;
use crate::processes::{Process, assert_same_rows, ctrsql, fail, succeed};

/// Has even a small file or table shared among the workers.
const SHARE_ALL: &str = "SET datafusion.optimizer.repartition_file_min_size = 1000";

struct Cluster {
    workers: Vec<Process>,
    _scheduler: Process,
    url: String,
    stage: TempDir,
    /// The workers' working folder and temporary files.
    home: TempDir,
}

impl Cluster {
    fn start(workers: usize) -> Self {
        Self::of(workers, ctrsql)
    }

    fn of(workers: usize, command: impl Fn() -> Command) -> Self {
        let scheduler = Process::start(ctrsql().args(["scheduler", "--listen", "127.0.0.1:0"]));
        let (url, home) = (scheduler.word_after("listening on "), tempfile::tempdir().unwrap());
        let worker = |_| {
            let mut command = command();
            command.args(["worker", "--threads", "1", "--scheduler", &url]);
            Process::start(command.current_dir(home.path()).env("TMPDIR", home.path()))
        };
        let workers: Vec<_> = (0..workers).map(worker).collect();
        workers.iter().for_each(|worker| drop(worker.wait_for("listening on 127.0.0.1")));
        Self { workers, _scheduler: scheduler, url, stage: tempfile::tempdir().unwrap(), home }
    }

    fn client(&self) -> Command {
        let mut command = ctrsql();
        command.args(["--cluster", &self.url, "--stage"]).arg(self.stage.path());
        command
    }

    /// Runs here and on the cluster, which must agree. Gives the cluster's standard error.
    fn check(&self, arguments: &[&str], tolerance: f64) -> String {
        let (expected, _) = succeed(ctrsql().args(arguments));
        let (found, errors) = succeed(self.client().args(arguments));
        assert_same_rows(&found, &expected, tolerance);
        self.assert_stage_is_empty();
        errors
    }

    fn assert_stage_is_empty(&self) {
        assert_eq!(self.stage.path().read_dir().unwrap().count(), 0);
    }
}

/// With the log, the model and the stage all in the bucket.
pub fn check_on_a_bucket(moto: &Moto, expected: &[Value]) {
    let cluster = Cluster::of(2, || moto.ctrsql());
    let script = [
        "--cluster",
        &cluster.url,
        "--stage",
        "s3://logs/stage",
        "-c",
        SHARE_ALL,
        "-c",
        &train_and_reload("s3://logs"),
    ];
    let (found, errors) = succeed(moto.ctrsql().args(script));
    assert_same_rows(&found, expected, 1e-6);
    assert!(errors.contains("shards 2,"), "{errors}");
    check_modes(moto.ctrsql().args(&script[..4]), "s3://logs/modes");
    let listing = moto.request("GET /logs?list-type=2&prefix=stage", b"");
    assert!(listing.contains("<KeyCount>0</KeyCount>"), "{listing}");
}

#[test]
fn a_folder_is_written_in_each_mode() {
    let (cluster, folder) = (Cluster::start(2), tempfile::tempdir().unwrap());
    check_modes(cluster.client().args(["-c", SHARE_ALL]), folder.path().to_str().unwrap());
}

pub fn check_script_on_a_bucket(moto: &Moto, script: &str, expected: &[Value]) {
    let cluster = Cluster::of(2, || moto.ctrsql());
    let flags = ["--cluster", &cluster.url, "--stage", "s3://logs/stage", "-c", SHARE_ALL, "-c", script];
    assert_same_rows(&succeed(moto.ctrsql().args(flags)).0, expected, 1e-6);
}

#[test]
fn the_bundled_scripts_run_unchanged() {
    let cluster = Cluster::start(2);
    let model = format!("model={}/model.parquet", cluster.home.path().display());
    // The scripts round to four places, so the least difference could show as one in the last.
    let errors = cluster.check(&["-c", SHARE_ALL, "-f", "sql/train.sql", "--var", &model], 1.01e-4)
        + &cluster.check(&["-c", SHARE_ALL, "-f", "sql/avazu.sql"], 1.01e-4)
        + &cluster.check(&["-c", SHARE_ALL, "-f", "sql/criteo.sql"], 1.01e-4);
    assert!(!errors.contains("warning") && errors.contains("shards 10,"), "{errors}");
}

#[test]
fn queries_give_the_answers_of_one_machine() {
    let errors = Cluster::start(2).check(&["-c", SHARE_ALL, "-f", "tests/cluster/queries.sql"], 1e-9);
    for warning in [
        "naive_bayes_train: it is not distributed, so each model is trained on one worker",
        "profile: it runs on the client",
        "read_csv: skipped 1 bad row",
    ] {
        assert_eq!(errors.matches(warning).count(), 1, "{errors}");
    }
}

#[test]
fn the_files_and_tables_of_a_lake_give_the_answers_of_one_machine() {
    let cluster = Cluster::start(2);
    lake::check_cases(|| cluster.client());
    let filtered = "SELECT count(*) AS n FROM 'tests/fixtures/lake/cases/by_hour' WHERE hour_godida::INT > 9;
        SELECT count(*) AS n FROM 'tests/fixtures/lake/cases/by_country' WHERE country_tizebe = 'none';
        SELECT count(*) AS n FROM 'tests/fixtures/lake/cases/decimals' WHERE cost_pumidu < 500 OR cost_pumidu IS NULL";
    let errors = cluster.check(
        &["-c", SHARE_ALL, "-c", filtered, "-c", &lake::delta_script("tests/fixtures/lake/made")],
        1e-6,
    );
    assert!(!errors.contains("warning"), "{errors}");
}

#[test]
fn clusters_topics_and_factors_are_those_of_one_machine() {
    let errors = Cluster::start(2).check(&["-c", SHARE_ALL, "-f", "tests/cluster/unsupervised.sql"], 1e-12);
    for trainer in ["kmeans", "lda", "als"] {
        assert!(errors.contains(&format!("{trainer}_train: it is not distributed")), "{errors}");
    }
}

#[test]
fn whole_numbers_do_not_wrap_around() {
    let cluster = Cluster::start(2);
    for value in ["x + x", "sum(x)", "sum(x) OVER ()"] {
        let sql = format!("SELECT {value} FROM (SELECT 9223372036854775807 - value AS x FROM range(4))");
        fail(cluster.client().args(["-c", &sql]), "overflows BIGINT; cast");
    }
}

#[test]
fn shared_training_reaches_the_optimum_of_one_machine() {
    let errors = Cluster::start(2).check(&["-c", SHARE_ALL, "-f", "tests/cluster/training.sql"], 1e-6);
    assert_eq!(errors.matches("shards 2,").count(), 7, "{errors}");
    assert!(errors.contains("check that the label is not among the features"), "{errors}");
    assert!(errors.contains("with over 32 groups, each is trained on one worker"), "{errors}");
}

#[test]
fn shared_training_scales_its_penalty_and_names_a_leak() {
    let script = "CREATE TABLE t AS
        SELECT y, hash_features({site: 's' || (value % 20), moment: 1.7e12 + value * 4e4}) AS v,
               hash_features({site: 's' || (value % 20), bought_at: CASE WHEN y THEN 't' || value END}) AS leaky
        FROM (SELECT value, stable_random(value) < 0.1 + value / 2e4 AS y FROM range(6000));
        SELECT logreg_train(v, y, {l2: 0.1, scale: true}).loss AS scaled FROM t;
        SELECT logreg_train(leaky, y, {solver: 'gd', schedule: 'mllib', l2: 0.1, max_iter: 2}).loss AS mllib FROM t";
    let errors = Cluster::start(2).check(&["-c", SHARE_ALL, "-c", script], 1e-6);
    assert_eq!(errors.matches("shards").count(), 4, "{errors}");
    assert!(errors.contains("bought_at") && errors.contains("gives the label away"), "{errors}");
}

#[test]
fn an_encoder_above_the_message_cap_travels_every_way() {
    // Ballista's cap is 16 MiB.
    let script =
        "CREATE TABLE t AS SELECT value AS id, repeat(md5(value::VARCHAR), 200) AS level FROM range(3000);
        CREATE TABLE e AS SELECT 1 AS one, one_hot_fit(level) AS encoder FROM t;
        SELECT length(encode(encoder.payload, 'hex')) > 2 * 16 * 1024 * 1024 AS is_large FROM e;
        SELECT sum(string_index(encoder, level)) AS joined FROM t, e;
        SELECT sum(string_index((SELECT encoder FROM e), level)) AS nested FROM t;
        SELECT count(*) AS levels FROM vocabulary(e)";
    let (rows, _) = succeed(Cluster::start(2).client().args(["-c", SHARE_ALL, "-c", script]));
    assert!(rows[0]["is_large"] == true && rows[3]["levels"] == 3000, "{rows:?}");
    assert!(rows[1]["joined"] == 2999 * 1500 && rows[2]["nested"] == 2999 * 1500, "{rows:?}");
}
