//! What the readers say about their guesses and omissions.

use std::sync::{Arc, Mutex};

use ctrsql::Engine;

use super::Scratch;
use crate::support::cells;

/// The rows of `sql` and its warnings, with the folder of `files` left out.
async fn run(files: &[&[u8]], sql: &str) -> (Vec<Vec<String>>, Vec<String>) {
    let scratch = Scratch::new();
    files.iter().zip(["a", "b"]).for_each(|(content, name)| scratch.write(name, content));
    let warnings = Arc::new(Mutex::new(Vec::new()));
    let (heard, folder) = (Arc::clone(&warnings), scratch.sql("__TMP__/"));
    let builder = Engine::builder().threads(4);
    let engine = builder
        .on_warning(move |text| heard.lock().unwrap().push(text.replace(&folder, "")))
        .build()
        .unwrap();
    engine.query("SET datafusion.optimizer.repartition_file_min_size = 16").await.unwrap();
    let rows = cells(&engine.query(&scratch.sql(sql)).await.unwrap());
    (rows, warnings.lock().unwrap().clone())
}

#[tokio::test(flavor = "multi_thread")]
async fn each_guess_is_told_once_with_the_option_that_decides_it() {
    let stray_word = format!("n,x\n{}1,unknown\n", "1,5\n".repeat(20));
    let cases: &[(&[u8], &str, &str)] = &[
        (b"n,day\n1,01/02/2024\n", "could have the day or the month first", "{date_format: '%d/%m/%Y'}"),
        (
            b"n,day\n1,13/2/24 9:30\n",
            "the day, the month or the year first",
            "{date_format: '%d/%m/%y %H:%M'}",
        ),
        (b"n,x\n1,\"9,380\"\n", "'9,380' was read as 9380", "{decimal: ','}"),
        (b"n;x\n1;9.380\n", "'9.380' was read as 9.38", "{decimal: '.'}"),
        (b"n,x\n1,caf\xe9\n", "was read as Windows-1252", "{encoding: 'windows-1250'}"),
        (b"site,n\nx,1\nTotal: all,1\n", "dropped 1 total row", "{totals: true}"),
        (b"site,n\nx,1\nTotal,7\n", "may be a total, and was kept", "{totals: true}"),
        (b"Sites\nname,kind\nx,y\n", "taken to start at line 2", "{skip: 1}"),
        (b"id,7,3\n1,5,9\n", "could be either", "{header: true}"),
        (stray_word.as_bytes(), "nearly all numbers", "{nulls: ['unknown']}"),
    ];
    for (content, doubt, option) in cases {
        let (_, warnings) = run(&[content], "SELECT * FROM '__TMP__/a'").await;
        assert!(
            matches!(&warnings[..], [only] if only.contains(doubt) && only.contains(option)),
            "{warnings:?}"
        );
        let (_, warnings) = run(&[content], &format!("SELECT * FROM read_csv('__TMP__/a', {option})")).await;
        assert_eq!(warnings, [""; 0], "{option}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_column_that_some_files_lack_is_told() {
    let (rows, warnings) = run(&[b"x,y\n1,2\n", b"x\n3\n"], "SELECT sum(x), count(y) FROM '__TMP__'").await;
    assert_eq!(rows, [["4", "1"]]);
    assert_eq!(
        warnings,
        ["read_csv: 1 of 2 files lack some columns, which are NULL there; 'b' has no column y"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn skipped_rows_are_counted_once_over_all_threads_and_columns() {
    let content = format!("a,b,c\n{}", "1,2,3\n1,2\n1,x,y\n1,2,3\n".repeat(50));
    let sql = "SELECT sum(a) FROM read_csv('__TMP__/a', {types: 'bigint', header: true, on_error: 'skip'})";
    let (rows, warnings) = run(&[content.as_bytes()], sql).await;
    assert_eq!(rows, [["100"]]);
    assert_eq!(
        warnings,
        [
            "read_csv: skipped 100 bad rows; the first is 'a' line 3: the row has 2 cells, not 3: '1,2'; fix it"
        ]
    );
}
