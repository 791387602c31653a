//! `COPY` to folders on disk and in a store that a program registers. `slt/copy_folders.slt` has the modes' answers.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use ctrsql::Engine;
use ctrsql::datafusion::object_store::memory::InMemory;
use ctrsql::datafusion::object_store::{ObjectStore, ObjectStoreExt};
use ctrsql::datafusion::prelude::SessionContext;
use futures::StreamExt;
use tempfile::TempDir;

use crate::processes::{ctrsql, fail, succeed};
use crate::support::cells;

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        fs::create_dir_all(folder.path().join(name).parent().unwrap()).unwrap();
        fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

/// Every file and folder below, hidden ones too.
fn names(folder: &Path) -> Vec<String> {
    let paths = glob::glob(&format!("{}/**/*", folder.display())).unwrap().map(Result::unwrap);
    paths.map(|path| path.strip_prefix(folder).unwrap().display().to_string()).collect()
}

fn run_in(folder: &TempDir, sql: &str) -> std::process::Command {
    let mut command = ctrsql();
    command.current_dir(folder).env("HOME", folder.path().join("home")).args(["-c", sql]);
    command
}

fn copy(target: &str, mode: &str) -> String {
    format!(
        "COPY (SELECT 100 AS n, 7 AS k) TO '{target}' STORED AS CSV PARTITIONED BY (k) OPTIONS (mode '{mode}');"
    )
}

#[test]
fn keys_are_escaped_as_hive_does() {
    let folder = folder_with(&[]);
    let sql = "COPY (SELECT 1 AS n, unnest(['a/b', 'a=b', '5%', '..', '', NULL, 'é x', 'a:#?', 'NULL']) AS k) TO 't' STORED AS CSV PARTITIONED BY (k)";
    assert!(succeed(&mut run_in(&folder, sql)).1.contains("the key k has empty text"));
    let mut found = names(&folder.path().join("t"));
    found.retain(|name| !name.contains('/'));
    let expected =
        ["%4EULL", "..", "5%25", "__HIVE_DEFAULT_PARTITION__", "a%2Fb", "a%3A%23%3F", "a%3Db", "é x"];
    assert_eq!(found, expected.map(|value| format!("k={value}")));
}

#[test]
fn what_is_not_a_plain_table_is_never_changed() {
    for (file, target, mode, message) in [
        ("t/_delta_log/0.json", "t", "append", "is a Delta table"),
        ("t/_delta_log/0.json", "t/new/../day=1", "overwrite", "is a Delta table"),
        ("t/a=1/_delta_log/0.json", "t", "overwrite", "is a Delta table"),
        ("t/metadata/v1.metadata.json", "t/data", "append", "is an Iceberg table"),
        ("t/db/metadata/v1.metadata.json", "t", "overwrite", "is an Iceberg table"),
        (
            "t/notes.txt",
            "t",
            "overwrite",
            "it holds 'notes.txt', which does not look like a file of this table",
        ),
        ("t/users.parquet", "t", "overwrite", "it holds 'users.parquet'"),
        ("t/raw/a.csv", "t", "overwrite", "it holds 'raw/a.csv'"),
        ("t/k=7/notes.txt", "t", "overwrite_partitions", "it holds 'k=7/notes.txt'"),
        ("t/k=7/hour=1/a.csv", "t", "overwrite_partitions", "write PARTITIONED BY (k, hour)"),
        ("t/k=07/a.csv", "t", "overwrite_partitions", "it holds 'k=07', which the query spells 'k=7'"),
        ("t/k=1/a.parquet", "t", "append", "write STORED AS PARQUET"),
        ("t/a.csv", "t", "append", "leave out PARTITIONED BY"),
        ("a.csv", ".", "overwrite", "does not empty a whole bucket, the home folder or the working folder"),
        ("home/a.csv", "~/", "overwrite", "does not empty"),
        ("t", "t", "overwrite", "but a file"),
    ] {
        let folder = folder_with(&[(file, "kept")]);
        let before = names(folder.path());
        fail(&mut run_in(&folder, &copy(target, mode)), message);
        assert_eq!(names(folder.path()), before);
    }
    let folder = folder_with(&[("t/_delta_log/0.json", "")]);
    fail(&mut run_in(&folder, "COPY (SELECT 1) TO 't/day=1/a.parquet'"), "is a Delta table");
}

#[cfg(unix)]
#[test]
fn an_overwrite_follows_no_link_out_of_its_folder() {
    let folder = folder_with(&[("other/a.csv", "n\n1\n"), ("t/_SUCCESS", "")]);
    std::os::unix::fs::symlink("../other", folder.path().join("t/k=7")).unwrap();
    for mode in ["overwrite", "overwrite_partitions"] {
        fail(&mut run_in(&folder, &copy("t", mode)), "it holds 'k=7/'");
    }
    assert_eq!(names(&folder.path().join("other")), ["a.csv"]);
}

#[test]
fn another_tools_partition_is_replaced_with_its_checksum() {
    let folder = folder_with(&[
        ("t/k=a%20b/000000_0", "n\n1\n"),
        ("t/k=a%20b/.000000_0.crc", ""),
        ("t/k=a/1.csv", "n\n2\n"),
    ]);
    let sql = copy("t", "overwrite_partitions").replace('7', "'a b'") + "SELECT sum(n) AS n FROM 't'";
    assert_eq!(succeed(&mut run_in(&folder, &sql)).0[0]["n"], 102);
    assert!(!folder.path().join("t/k=a%20b").exists());
}

#[test]
fn the_debris_of_a_killed_write_is_not_read_and_the_next_write_removes_it() {
    for (committed, skipped, n) in [(false, "k=1/new.csv", 1), (true, "k=1/old.csv", 10)] {
        let started = r#"{"secs_since_epoch": 0, "nanos_since_epoch": 0}"#;
        let journal = format!(r#"{{"started": {started}, "committed": {committed}, "skip": ["{skipped}"]}}"#);
        let files = [("t/k=1/old.csv", "n\n1\n"), ("t/k=1/new.csv", "n\n10\n"), ("t/.ctrsql-a/0", "n\n5\n")];
        let folder = folder_with(&[&files[..], &[("t/_ctrsql/0a", &journal)]].concat());
        for path in ["t", "./t/", "t/k=1", "t/*/*.csv", "./t/**/*.csv"] {
            assert_eq!(
                succeed(&mut run_in(&folder, &format!("SELECT sum(n) AS n FROM '{path}'"))).0[0]["n"],
                n,
                "{path}"
            );
        }
        // A writer that still runs holds a lock.
        let lock = fs::File::open(folder.path().join("t/_ctrsql/0a")).unwrap();
        lock.lock().unwrap();
        fail(&mut run_in(&folder, &copy("t", "overwrite")), "another COPY is writing there");
        lock.unlock().unwrap();
        let sql = copy("t", "append") + "SELECT sum(n) AS n FROM 't'";
        assert_eq!(succeed(&mut run_in(&folder, &sql)).0[0]["n"], n + 100);
        assert!(!folder.path().join("t").join(skipped).exists() && !folder.path().join("t/_ctrsql").exists());
    }
}

#[test]
fn a_tilde_is_the_home_folder() {
    let folder = folder_with(&[]);
    let sql = copy("~/t", "append")
        + "COPY (FROM '~/t/*/*.csv') TO '~/a.csv'; SELECT n + k AS n, file_exists('~/a.csv') AS found FROM '~/a.csv'";
    assert_eq!(succeed(&mut run_in(&folder, &sql)).0, [serde_json::json!({"n": 107, "found": true})]);
    assert!(folder.path().join("home/a.csv").exists() && !folder.path().join("~").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn any_run_of_writes_leaves_the_rows_that_a_map_would_hold() {
    let (engine, folder) = (Engine::new().unwrap(), folder_with(&[]));
    engine.context().register_object_store(&"memory://".parse().unwrap(), Arc::new(InMemory::new()));
    let mut random = fastrand::Rng::with_seed(14);
    let letters: Vec<char> = "a/=%._ \"\\*?[é\t#+".chars().collect();
    let keys: Vec<String> = (0..8)
        .map(|_| (0..4).map(|_| letters[random.usize(..letters.len())]).collect::<String>() + "z")
        .collect();
    for target in [format!("{}/t", folder.path().display()), "memory:///t".to_owned()] {
        let mut expected = BTreeMap::new();
        for _ in 0..12 {
            let rows: Vec<_> =
                (0..4).map(|_| (&keys[random.usize(..keys.len())], random.i64(0..1000))).collect();
            let mode = ["append", "overwrite_partitions", "overwrite"][random.usize(..5) / 2];
            match mode {
                "overwrite" => expected.clear(),
                "overwrite_partitions" => expected.retain(|old, _| rows.iter().all(|(key, _)| key != old)),
                _ => {}
            }
            rows.iter().for_each(|&(key, n)| *expected.entry(key).or_insert(0) += n);
            let values: Vec<_> = rows.iter().map(|(key, n)| format!("('{key}', {n})")).collect();
            let sql = format!(
                "COPY (FROM (VALUES {}) AS t(k, n)) TO '{target}' STORED AS PARQUET PARTITIONED BY (k) OPTIONS (mode '{mode}');
                 SELECT k, sum(n) FROM '{target}' GROUP BY k ORDER BY k",
                values.join(", ")
            );
            let expected: Vec<_> =
                expected.iter().map(|(key, n)| vec![(*key).clone(), n.to_string()]).collect();
            assert_eq!(cells(&engine.query(&sql).await.unwrap()), expected, "{sql}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn more_partitions_than_fit_in_memory_keep_their_rows_in_order() {
    let (engine, folder) =
        (Engine::builder().memory_limit(4 << 20).threads(1).build().unwrap(), folder_with(&[]));
    let sql = format!(
        "COPY (SELECT value AS n, value % 150 AS k FROM range(90000) ORDER BY n) TO '{0}' STORED AS CSV PARTITIONED BY (k);
         SELECT count(*), sum(n), count(DISTINCT k), bool_and(n % 150 = k), count(DISTINCT filename) > 150
         FROM read_csv('{0}', {{filename: true}})",
        folder.path().display()
    );
    assert_eq!(cells(&engine.query(&sql).await.unwrap()), [["90000", "4049955000", "150", "true", "true"]]);
    for name in names(folder.path()).iter().filter(|name| name.ends_with(".csv")) {
        assert!(
            fs::read_to_string(folder.path().join(name))
                .unwrap()
                .lines()
                .skip(1)
                .is_sorted_by_key(|n| n.parse::<u32>().unwrap())
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_registered_store_comes_first() {
    // Our own client takes no such bucket, so it could not be asked in its place.
    let (store, url) = (Arc::new(InMemory::new()), "s3://127.0.0.1:1".parse().unwrap());
    // More than a page of a listing, in few folders.
    for n in 0..1100 {
        store.put(&format!("t/k={}/{n}.csv", n % 3).into(), format!("n\n{n}\n").into()).await.unwrap();
    }
    let mut ctx = SessionContext::new();
    ctrsql::register(&mut ctx).unwrap();
    ctx.register_object_store(&url, Arc::clone(&store) as _);
    let sql = "SELECT sum(n), sum(k), file_exists('s3a://127.0.0.1:1/t') FROM 's3://127.0.0.1:1/t'";
    assert_eq!(cells(&ctx.sql(sql).await.unwrap().collect().await.unwrap()), [["604450", "1099", "true"]]);

    let engine = Engine::new().unwrap();
    engine.context().register_object_store(&url, Arc::clone(&store) as _);
    engine.query(&copy("s3://127.0.0.1:1/t", "overwrite")).await.unwrap();
    assert_eq!(store.list(None).count().await, 1);
}
