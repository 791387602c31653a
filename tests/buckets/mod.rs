//! Object stores, against servers that each test starts on loopback. This file has S3, which moto stands in for.

#[cfg(feature = "azure")]
mod azure;
mod faults;
#[cfg(feature = "gcs")]
mod gcs;
mod profiles;
mod server;
mod tables;
#[cfg(feature = "http")]
mod web;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use crate::processes::{Process, assert_same_rows, ctrsql, fail, succeed};

const SECRETS: [(&str, &str); 3] = [
    ("AWS_ACCESS_KEY_ID", "MADEUPKEYID0123"),
    ("AWS_SECRET_ACCESS_KEY", "made-up-secret-4567"),
    ("AWS_SESSION_TOKEN", "made-up-token-89"),
];

pub struct Moto {
    _process: Process,
    address: String,
}

impl Moto {
    /// With an empty bucket `logs`.
    pub fn start() -> Self {
        Self::with(&[])
    }

    fn with(environment: &[(&str, &str)]) -> Self {
        let mut command = Command::new(std::env::var_os("CTRSQL_MOTO").expect("CTRSQL_MOTO is set"));
        command
            .args(["-H", "127.0.0.1", "-p", "0"])
            .env_clear()
            .envs(SECRETS)
            .envs(environment.iter().copied());
        let process = Process::start(command.env("AWS_EC2_METADATA_DISABLED", "true").stdout(Stdio::null()));
        let moto = Self { address: process.word_after("Running on http://"), _process: process };
        assert!(moto.request("PUT /logs", b"").starts_with("HTTP/1.1 200"));
        moto
    }

    pub fn request(&self, line: &str, body: &[u8]) -> String {
        let (mut stream, mut answer) = (TcpStream::connect(&self.address).unwrap(), String::new());
        let head = format!("Host: {}\r\nContent-Length: {}\r\nConnection: close", self.address, body.len());
        stream.write_all(&[format!("{line} HTTP/1.1\r\n{head}\r\n\r\n").as_bytes(), body].concat()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    }

    pub fn ctrsql(&self) -> Command {
        with_s3_at(&self.address)
    }

    /// The keys that start with `prefix`.
    fn keys(&self, prefix: &str) -> Vec<String> {
        let listing = self.request(&format!("GET /logs?list-type=2&prefix={prefix}"), b"");
        listing.split("<Key>").skip(1).map(|rest| rest.split('<').next().unwrap().to_owned()).collect()
    }
}

fn with_s3_at(address: &str) -> Command {
    let mut command = ctrsql();
    command.envs(SECRETS).env("AWS_ENDPOINT_URL", format!("http://{address}"));
    command
}

/// The column `x` of every row that a script gives.
fn numbers(command: &mut Command, script: &str) -> Vec<i64> {
    succeed(command.args(["-c", script])).0.iter().map(|row| row["x"].as_i64().unwrap()).collect()
}

/// Writes `folder` in each mode, and checks what it holds after each.
pub fn check_modes(command: &mut Command, folder: &str) {
    let writes = [
        ("(1, 'a/b'), (2, 'c'), (4, NULL)", "append"),
        ("(8, 'c'), (16, 'd %')", "append"),
        ("(32, 'a/b'), (64, NULL)", "overwrite_partitions"),
        ("(128, 'e'), (256, 'c')", "overwrite"),
    ];
    let script = writes.map(|(rows, mode)| {
        format!(
            "COPY (FROM (VALUES {rows}) AS t(n, k)) TO '{folder}' STORED AS PARQUET PARTITIONED BY (k) OPTIONS (mode '{mode}');
             SELECT sum(n) AS x FROM '{folder}'; SELECT count(*) AS x FROM '{folder}' WHERE k IS NULL OR k IN ('a/b', 'd %');"
        )
    });
    assert_eq!(numbers(command, &script.concat()), [7, 2, 31, 3, 122, 3, 384, 0]);
}

#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn a_folder_in_a_bucket_is_written_in_each_mode() {
    let moto = Moto::start();
    for key in [
        "t/",
        "t/_SUCCESS",
        "t2/k=c/part-00000.parquet",
        "delta/_delta_log/0.json",
        "ice/metadata/v1.metadata.json",
    ] {
        moto.request(&format!("PUT /logs/{key}"), if key == "t/" { b"" } else { b"{}" });
    }
    check_modes(&mut moto.ctrsql(), "s3://logs/t");
    let keys = moto.keys("t");
    let starts = ["t/", "t/_SUCCESS", "t/k=c/part-", "t/k=e/part-", "t2/k=c/part-"];
    assert!(
        keys.len() == 5 && keys.iter().zip(starts).all(|(key, start)| key.starts_with(start)),
        "{keys:?}"
    );
    for (target, message) in [
        ("delta/", "'s3://logs/delta' is a Delta table"),
        ("delta/day=1/a.parquet", "'s3://logs/delta' is a Delta table"),
        ("ice/data/", "'s3://logs/ice' is an Iceberg table"),
        ("", "is a Delta table"),
    ] {
        let sql =
            format!("COPY (SELECT 1) TO 's3://logs/{target}' STORED AS PARQUET OPTIONS (mode 'overwrite')");
        fail(moto.ctrsql().args(["-c", &sql]), message);
    }
}

#[cfg(all(feature = "avro", feature = "orc"))]
#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn every_format_is_detected_in_a_bucket() {
    let moto = Moto::start();
    let formats = ["arff", "arrow", "avro", "ffm", "orc", "vw"];
    for (format, day) in formats.into_iter().flat_map(|format| [(format, 1), (format, 2)]) {
        let content = std::fs::read(format!("data/examples/clicks.{format}")).unwrap();
        moto.request(&format!("PUT /logs/{format}/day={day}/part"), &content);
    }
    let script = formats.map(|format| format!("SELECT sum(day) AS x FROM 's3://logs/{format}';"));
    assert_eq!(numbers(&mut moto.ctrsql(), &script.concat()), [9; 6]);
}

#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn an_object_does_not_hide_the_folder_of_its_name() {
    let moto = Moto::start();
    for (key, body) in [("a", ""), ("a/1.csv", "x\n1\n"), ("b", "x\n20\n"), ("b/1.csv", "x\n300\n")] {
        moto.request(&format!("PUT /logs/{key}"), body.as_bytes());
    }
    assert_eq!(
        numbers(&mut moto.ctrsql(), "FROM 's3://logs/a'; FROM 's3://logs/a/'; FROM 's3://logs/b/'"),
        [1, 1, 300]
    );
    fail(moto.ctrsql().args(["-c", "FROM 's3://logs/b'"]), "it is both an object and a folder; add /");
}

/// Writes a log of 1,050 files to `folder`.
pub fn write_many_files(command: &mut Command, folder: &str) {
    let rows = "SELECT click, site_id, app_id, C14, (row_number() OVER (ORDER BY id))::INT % 1050 AS part FROM synthetic_clicks(4200)";
    succeed(
        command.args(["-c", &format!("COPY ({rows}) TO '{folder}' STORED AS PARQUET PARTITIONED BY (part)")]),
    );
}

/// Trains on the log under `folder`, saves the model there, and scores with the saved one.
pub fn train_and_reload(folder: &str) -> String {
    format!(
        "CREATE TABLE log AS SELECT click, part, hash_features(site_id, app_id, C14::VARCHAR) AS features FROM '{folder}/log';
         COPY (SELECT logreg_train(features, click, {{l2: 0.01}}) AS model FROM log) TO '{folder}/model.parquet';
         SELECT count(*) AS rows, count(DISTINCT part) AS files, auc(click, logreg_predict(model, features)) AS auc,
                log_loss(click, logreg_predict(model, features)) AS log_loss FROM log, '{folder}/model.parquet'"
    )
}

#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn a_bucket_of_over_a_thousand_files_gives_the_model_that_a_folder_does() {
    let (moto, folder) = (Moto::start(), tempfile::tempdir().unwrap());
    let folder = folder.path().to_str().unwrap();
    write_many_files(&mut moto.ctrsql(), "s3://logs/log/");
    write_many_files(&mut ctrsql(), &format!("{folder}/log/"));
    let (expected, _) = succeed(ctrsql().args(["-c", &train_and_reload(folder)]));
    assert!(expected[0]["rows"] == 4200 && expected[0]["files"] == 1050);
    assert_same_rows(&succeed(moto.ctrsql().args(["-c", &train_and_reload("s3://logs")])).0, &expected, 1e-6);
    #[cfg(feature = "cluster")]
    crate::cluster::check_on_a_bucket(&moto, &expected);
}

#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn objects_are_found_and_read_as_files_are() {
    let moto = Moto::start();
    for (key, body) in [
        ("a/1.csv", "x\n1\n"),
        ("a/2%20b.csv", "x\n20\n"),
        ("a/_SUCCESS", "ok"),
        ("a/deep/3.csv", "x\n300\n"),
        ("ab/4.csv", "x\n4000\n"),
    ] {
        moto.request(&format!("PUT /logs/{key}"), body.as_bytes());
    }
    let sums = [
        ("a", 321),
        ("a/", 321),
        ("a/*.csv", 21),
        ("a/2 b.csv", 20),
        ("a*", 4321),
        ("**/3.csv", 300),
        ("", 4321),
    ];
    let mut script: String =
        sums.iter().map(|(key, _)| format!("SELECT sum(x) AS x FROM 's3://logs/{key}';")).collect();
    // Past one window of the reader, and replaced within the second while a view is open.
    script += "COPY (SELECT value AS x FROM range(300000)) TO 's3://logs/n.csv'; CREATE VIEW n AS SELECT * FROM 's3://logs/n.csv';
               SELECT sum(x) AS x FROM n; COPY (SELECT 7 AS x) TO 's3://logs/n.csv'; SELECT x FROM n;
               COPY (SELECT 8 AS x) TO 's3://logs/n.csv.gz'; SELECT x FROM 's3://logs/n.csv.gz';
               SELECT file_exists('s3://logs/a')::INT * 10 + file_exists('s3://logs/b')::INT AS x";
    let found: Vec<_> =
        succeed(moto.ctrsql().args(["-c", &script])).0.iter().map(|row| row["x"].as_i64().unwrap()).collect();
    assert_eq!(found, [&sums.map(|(_, sum)| sum)[..], &[299_999 * 150_000, 7, 8, 10]].concat());

    for (sql, message) in [
        ("FROM 's3://absent/log'", "cannot open 's3://absent/log': the bucket does not exist"),
        (
            "COPY (SELECT 1) TO 's3://absent/a.csv'",
            "COPY cannot write 's3://absent/a.csv': the bucket does not exist",
        ),
        ("FROM 's3://logs/b'", "'s3://logs/b' gives no files"),
        ("COPY (SELECT 1) TO 's3://logs/a/' STORED AS CSV", "it exists and is not an empty folder"),
        ("COPY (SELECT 1 / (5 - value) FROM range(9)) TO 's3://logs/n.csv'", "Divide by zero"),
    ] {
        fail(moto.ctrsql().args(["-c", sql]), message);
    }
    assert_eq!(succeed(moto.ctrsql().args(["-c", "FROM 's3://logs/n.csv'"])).0[0]["x"], 7);
}

#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn a_refusal_is_explained_and_shows_no_credential() {
    // Moto checks keys from its second request on, and knows none.
    let (moto, folder) = (Moto::with(&[("INITIAL_NO_AUTH_ACTION_COUNT", "1")]), tempfile::tempdir().unwrap());
    let report = folder.path().join("run.html");
    for sql in ["FROM 's3://logs/day_0'", "FROM 's3://logs'", "COPY (SELECT 1) TO 's3://logs/a.csv'"] {
        let errors =
            fail(moto.ctrsql().args(["-c", sql]).arg("--report").arg(&report), "S3 refused the request (403");
        let shown = errors + &std::fs::read_to_string(&report).unwrap();
        assert!(SECRETS.iter().all(|(_, secret)| !shown.contains(secret)), "{shown}");
    }
}

#[test]
fn a_secret_written_into_a_path_is_not_repeated() {
    let folder = tempfile::tempdir().unwrap();
    let (report, sql) = (folder.path().join("run.html"), "FROM 's3://KEYID:made/up@logs/day_0'");
    let errors =
        fail(ctrsql().args(["-c", sql]).arg("--report").arg(&report), "credentials do not belong in a path");
    let shown = errors + &std::fs::read_to_string(&report).unwrap();
    assert!(!shown.contains("KEYID") && !shown.contains("made/up"), "{shown}");
}

#[test]
fn without_credentials_nothing_is_asked_of_anyone() {
    // Were the check to fail, both addresses lead to this listener and no further.
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let addresses = [("AWS_ENDPOINT_URL", &url), ("AWS_METADATA_ENDPOINT", &url)];
    fail(
        ctrsql().envs(addresses).args(["-c", "FROM 's3://logs/day_0'"]),
        "there are no credentials; set AWS_ACCESS_KEY_ID",
    );
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}
