//! Paths: folders, globs, odd names, pipes, and files that change.

use super::Scratch;
use super::compression::gzip;

#[tokio::test]
async fn a_folder_from_spark_opens_with_its_partitions() {
    let scratch = Scratch::new();
    scratch.write("out/_SUCCESS", "");
    scratch.write("out/_temporary/0/part-0.csv", "id\n99\n");
    scratch.write("out/day=1/site=a%2Fb/.part-0.csv.crc", b"crc\0\0\x02");
    scratch.write("out/day=1/site=a%2Fb/part-0.csv", "id,price\n1,2\n");
    scratch.write("out/day=1/site=a%2Fb/part-1.csv", "");
    scratch.write("out/day=2/site=__HIVE_DEFAULT_PARTITION__/part-0.csv.gz", gzip(b"Price;id\n2.5;2\n"));
    for path in ["out", "out/", "out/*", "out/**/part*", "out/day=?/*/*"] {
        let sql = format!("SELECT * FROM '__TMP__/{path}'");
        assert_eq!(
            scratch.columns(&sql).await,
            "id Int64, price Float64, day Int64, site Utf8View",
            "{path}"
        );
        assert_eq!(scratch.rows(&sql).await, ["1|2.0|1|a/b", "2|2.5|2|NULL"], "{path}");
    }
    let sql = "SELECT day, row_number, filename LIKE '%.gz' \
               FROM read_csv('__TMP__/out', {row_number: true, filename: true, types: {day: 'double'}})";
    assert_eq!(scratch.rows(sql).await, ["1.0|1|false", "2.0|1|true"]);
}

#[tokio::test]
async fn files_that_do_not_belong_together_are_refused() {
    for (second, message) in [
        ("{\"id\": 1}\n", "is JSON; choose files of one format"),
        ("notes\nabout the data\n", "shares no column with"),
        ("5,7\n", "has none; give `names`"),
    ] {
        let scratch = Scratch::new();
        scratch.write("a", "id,price\n1,2\n");
        scratch.write("b", second);
        scratch.assert_fails("SELECT * FROM '__TMP__'", message).await;
    }
    let scratch = Scratch::new();
    scratch.write("a", "1,5,9\n");
    scratch.write("b", "5,9\n");
    scratch.assert_fails("SELECT * FROM '__TMP__'", "'__TMP__/b' has 2 columns and '__TMP__/a' has 3").await;
}

#[tokio::test]
async fn a_path_that_exists_is_taken_literally() {
    let scratch = Scratch::new();
    scratch.write("Q1 [x] 50%20#é/Clicks.v2[1].CSV", "Id\n1\n");
    scratch.write("Q1 [x] 50%20#é/Clicks.v21.CSV", "Id\n2\n");
    let folder = "__TMP__/Q1 [x] 50%20#é";
    assert_eq!(scratch.rows(&format!("SELECT t.\"Id\" FROM '{folder}/Clicks.v2[1].CSV' AS t")).await, ["1"]);
    assert_eq!(scratch.rows(&format!("SELECT * FROM \"{folder}/Clicks.v2[1].CSV\"")).await, ["1"]);
    assert_eq!(scratch.rows(&format!("SELECT * FROM '{folder}/*.CSV'")).await, ["2", "1"]);
}

#[tokio::test]
async fn a_replaced_file_gives_its_new_content() {
    let scratch = Scratch::new();
    scratch.write("f", "x\n1\n");
    scratch.rows("CREATE VIEW v AS SELECT * FROM '__TMP__/f'").await;
    assert_eq!(scratch.rows("SELECT * FROM v").await, ["1"]);
    scratch.write("f", "\nx\n20\n30\n");
    assert_eq!(scratch.rows("SELECT * FROM v").await, ["20", "30"]);
    scratch.write("f", "x\ntext\n");
    assert_eq!(scratch.rows("SELECT * FROM '__TMP__/f'").await, ["text"]);
    scratch.assert_fails("SELECT * FROM v", "has other columns or types; create the view again").await;
}

#[cfg(unix)]
#[test]
fn standard_input_can_be_read_by_two_statements() {
    use std::io::Write;
    use std::process::{Command, Stdio};

    let sql = "SELECT sum(x) AS a FROM '/dev/stdin'; SELECT count(*) AS b FROM read_csv('/dev/stdin')";
    let mut command = Command::new(env!("CARGO_BIN_EXE_ctrsql"));
    let mut child = command
        .args(["--format", "csv", "-c", sql])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(&gzip(b"x\n3\n4\n")).unwrap();
    let output = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(output.split_whitespace().collect::<Vec<_>>(), ["a", "7", "b", "2"]);
}
