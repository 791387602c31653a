//! The folders of a lake: partition keys, and the logs of tables, also when they are damaged.

use super::Scratch;

const FIXTURES: &str = "tests/fixtures/lake";

impl Scratch {
    /// Copies a folder of the fixtures to `t`, and gives the path and content of each of its files.
    fn copy_table(&self, name: &str) -> Vec<(String, Vec<u8>)> {
        let root = format!("{FIXTURES}/{name}");
        let paths =
            glob::glob(&format!("{root}/**/*")).unwrap().map(Result::unwrap).filter(|path| path.is_file());
        let files =
            paths.map(|path| (path.to_str().unwrap().replace(&root, "t"), std::fs::read(path).unwrap()));
        files.inspect(|(path, content)| self.write(path, content)).collect()
    }
}

#[tokio::test]
async fn a_key_has_a_type_only_if_every_value_keeps_its_spelling() {
    for (values, data_type, first) in [
        (["7", "-12"], "Int64", "7"),
        (["7", "NULL"], "Int64", "7"),
        (["__HIVE_DEFAULT_PARTITION__", "7"], "Int64", "NULL"),
        (["7", "07"], "Utf8View", "7"),
        (["7", "NA"], "Utf8View", "7"),
        (["1,000", "2"], "Utf8View", "1,000"),
        (["1.10", "1.1"], "Utf8View", "1.10"),
        (["NULL", "x"], "Utf8View", "NULL"),
        (["true", "false"], "Boolean", "true"),
        (["2024-01-31", "2024-02-01"], "Date32", "2024-01-31"),
        (["2024-01-31", "31.01.2024"], "Utf8View", "2024-01-31"),
        (["2024-01-31 10%3A00%3A00", "2024-01-31 11%3A00%3A00"], "Timestamp(µs)", "2024-01-31T10:00:00"),
        (["%C3%A9%3D%25+ ", "x"], "Utf8View", "é=%+ "),
    ] {
        let scratch = Scratch::new();
        for (day, value) in values.iter().enumerate() {
            scratch.write(&format!("t/day={day}/k={value}/{day}.csv"), format!("id,n\n{day},1\n"));
        }
        for path in ["t", "t/day=0", "t/day=0/*", "t/*/*/0.csv"] {
            let query = format!("SELECT k FROM '__TMP__/{path}' WHERE id = 0");
            assert_eq!(scratch.columns(&query).await, format!("k {data_type}"), "{values:?} in {path}");
            assert_eq!(scratch.rows(&query).await, [first], "{values:?} in {path}");
        }
    }
}

#[tokio::test]
async fn the_files_of_a_hudi_table_are_refused() {
    let scratch = Scratch::new();
    scratch.write("t/.hoodie/hoodie.properties", "");
    scratch.write("t/2024/01/a.parquet", std::fs::read("data/examples/clicks.parquet").unwrap());
    for path in ["", "t", "t/2024", "t/*/*/*.parquet"] {
        scratch.assert_fails(&format!("SELECT * FROM '__TMP__/{path}'"), "the Hudi table '__TMP__/t'").await;
    }
}

#[tokio::test]
async fn what_a_delta_table_needs_and_we_lack_is_named() {
    let long = r#"\"type\": \"long\""#;
    let vector = r#"\"type\": {\"type\": \"udt\", \"class\": \"VectorUDT\", \"sqlType\": \"long\"}"#;
    for (changes, message) in [
        (vec![("[\"deletionVectors\"", "[\"deletionVectors\", \"madeUpFeature\"")], "madeUpFeature"),
        (vec![("\"minReaderVersion\": 3", "\"minReaderVersion\": 9")], "version"),
        (vec![(long, vector)], "a user-defined type"),
        (
            vec![
                ("[\"deletionVectors\"", "[\"deletionVectors\", \"variantType\""),
                (long, r#"\"type\": \"variant\""#),
            ],
            "variant",
        ),
        (vec![("\"a.parquet", "\"https://127.0.0.1:1/a.parquet")], "another kind of store"),
    ] {
        let scratch = Scratch::new();
        let (path, log) = scratch.copy_table("made/deletion_vectors").swap_remove(0);
        scratch.write(
            &path,
            changes.iter().fold(String::from_utf8(log).unwrap(), |log, (old, new)| log.replace(old, new)),
        );
        scratch.assert_fails("SELECT * FROM '__TMP__/t'", message).await;
    }
}

#[tokio::test]
async fn a_delta_table_may_have_any_name() {
    let scratch = Scratch::new();
    scratch.copy_table("made/deletion_vectors");
    for names in ["t", "a b#é[1]", "50%20"].windows(2) {
        std::fs::rename(scratch.folder.path().join(names[0]), scratch.folder.path().join(names[1])).unwrap();
        assert_eq!(scratch.rows(&format!("SELECT count(*) FROM '__TMP__/{}'", names[1])).await, ["269"]);
    }
}

#[tokio::test]
async fn a_view_follows_a_delta_table_to_its_newest_version() {
    let scratch = Scratch::new();
    let (path, commit) = scratch.copy_table("made/deletion_vectors").swap_remove(2);
    std::fs::remove_file(scratch.folder.path().join(&path)).unwrap();
    scratch.rows("CREATE VIEW v AS SELECT count(*) FROM '__TMP__/t'").await;
    assert_eq!(scratch.rows("SELECT * FROM v").await, ["271"]);
    scratch.write(&path, commit);
    assert_eq!(scratch.rows("SELECT * FROM v").await, ["269"]);
    std::fs::remove_file(scratch.folder.path().join(path.replace("2.json", "1.json"))).unwrap();
    scratch.assert_fails("SELECT * FROM v", "'__TMP__/t/_delta_log': the Delta log is incomplete").await;
}

/// `FUZZ_ROUNDS=1000` runs it for longer.
#[tokio::test]
async fn a_damaged_file_of_a_table_is_named_and_causes_no_panic() {
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(6, |rounds| rounds.parse().unwrap());
    let mut random = fastrand::Rng::with_seed(1);
    for table in ["cases/delta_checkpointed", "made/deletion_vectors", "cases/spark_mixed", "cases/structs"] {
        let scratch = Scratch::splitting(2, 64);
        let query = "SELECT * FROM '__TMP__/t'";
        let files = scratch.copy_table(table);
        let sound = scratch.rows(query).await;
        for (path, content) in files.iter().filter(|(_, content)| !content.is_empty()) {
            let name = path.rsplit('/').next().unwrap();
            // A log that is cut between two of its lines is a sound one.
            let end = (1..content.len() / 2).rfind(|&end| !content[end - 1..=end].contains(&b'\n')).unwrap();
            for cut in [0, end] {
                scratch.write(path, &content[..cut]);
                match scratch.try_cells(query).await {
                    // The newest version does not need every file.
                    Ok(rows) => assert_eq!(rows.len(), sound.len(), "{path} cut at {cut}"),
                    Err(error) => {
                        // An empty checkpoint counts as a missing one.
                        let names = [name, "its deletion vector is missing or damaged", "_last_checkpoint"];
                        assert!(names.iter().any(|name| error.to_string().contains(name)), "{path}: {error}");
                    }
                }
            }
            for _ in 0..rounds {
                let mut damaged = content.clone();
                let (start, is_large) = (random.usize(..content.len()), random.bool());
                let run = damaged[start..].iter_mut().take(random.usize(1..6));
                run.for_each(|byte| *byte = if is_large { 0xff } else { random.u8(..) });
                scratch.write(path, damaged);
                if let Err(error) = scratch.try_cells(query).await {
                    assert!(
                        error.to_string().contains(&scratch.sql("__TMP__/t")),
                        "{path} at {start}: {error}"
                    );
                }
            }
            scratch.write(path, content);
        }
    }
}
