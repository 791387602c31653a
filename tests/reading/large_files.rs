//! Files that are sampled, cut into ranges, or both.

use std::fmt::Write;

use super::Scratch;

/// Over the size that is typed from every row. No sampled fragment reaches `late_row`, which is line 3002.
fn sampled_file(late_row: &str) -> String {
    let row = format!("1,,{}\n", "x".repeat(1000));
    format!("n,note,filler\n{}{late_row},x\n{}", row.repeat(3000), row.repeat(32_000))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_late_value_that_does_not_fit_is_never_changed() {
    let scratch = Scratch::splitting(16, 8192);
    for (value, fix) in
        [("2.5", "double"), ("007", "text"), ("soon", "text"), ("10000169349117863715", "text")]
    {
        scratch.write("f", sampled_file(&format!("{value},")));
        let message = format!(
            "read_csv: '__TMP__/f' line 3002, column n: '{value}' does not fit bigint, the type of the sampled \
             rows; use {{types: {{n: '{fix}'}}}}"
        );
        scratch.assert_fails("SELECT sum(n) FROM '__TMP__/f'", &message).await;
    }
    for options in ["{types: {n: 'text'}}", "{sample: false}"] {
        let sql = format!("SELECT n FROM read_csv('__TMP__/f', {options}) WHERE n <> '1'");
        assert_eq!(scratch.rows(&sql).await, ["10000169349117863715"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sampled_file_keeps_late_text_and_is_widened_by_its_end() {
    let scratch = Scratch::splitting(3, 8192);
    scratch.write("f", sampled_file("1,hello") + "0.5,,x\nTotal: all,,\n");
    assert_eq!(scratch.rows("SELECT sum(n), max(note) FROM '__TMP__/f'").await, ["35001.5|hello"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_smaller_file_is_typed_from_all_its_rows() {
    let scratch = Scratch::new();
    scratch.write("f", format!("n,note\n{}2.5,late\n", "1,\n".repeat(300_000)));
    assert_eq!(scratch.rows("SELECT sum(n), max(note) FROM '__TMP__/f'").await, ["300002.5|late"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn quoted_text_that_looks_like_rows_is_not_split() {
    let mut text = "id,note\n".to_owned();
    for id in 1..=40 {
        writeln!(text, "{id},\"{}\"", "0,\"\"\"\"\n0,x\n".repeat(id * 3)).unwrap();
    }
    for partitions in [1, 2, 7, 50] {
        let scratch = Scratch::splitting(partitions, 8);
        scratch.write("f", &text);
        let expected: Vec<_> =
            (1..=40).map(|id| format!("{id}|{}", "0,\"\"\n0,x\n".repeat(id * 3))).collect();
        assert_eq!(scratch.rows("SELECT * FROM '__TMP__/f'").await, expected);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plain_file_is_shared_among_partitions_in_batches_of_the_set_size() {
    let scratch = Scratch::splitting(4, 100);
    scratch.write("f", (1000..5000).fold("id\n".to_owned(), |text, id| text + &format!("{id}\n")));
    let frame = scratch.ctx.sql(&scratch.sql("SELECT * FROM '__TMP__/f'")).await.unwrap();
    let partitions = frame.collect_partitioned().await.unwrap();
    assert_eq!(partitions.len(), 4);
    for batches in partitions {
        assert!(batches[..9].iter().all(|batch| batch.num_rows() == 100));
    }
    assert_eq!(scratch.rows("SELECT * FROM '__TMP__/f' LIMIT 2 OFFSET 1").await, ["1001", "1002"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_limits_on_rows_and_columns_are_enforced() {
    let scratch = Scratch::new();
    scratch.write("f", format!("a,b\n1,x\n2,\"{}", "y".repeat(17 << 20)));
    scratch.assert_fails("SELECT * FROM '__TMP__/f'", "line 3: a row is longer than 16 MiB").await;
    scratch.write("f", "a,".repeat(100_001));
    scratch.assert_fails("SELECT * FROM '__TMP__/f'", "has over 100000 columns").await;
    scratch.write("f", format!("{{\"a\": {}\n", "[".repeat(50_000)));
    scratch.assert_fails("SELECT * FROM '__TMP__/f'", "at most 32 levels of nesting").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn late_json_keys_and_values_are_never_lost() {
    let scratch = Scratch::splitting(3, 8192);
    let row = format!("{{\"n\": 1, \"filler\": \"{}\"}}\n", "x".repeat(1000));
    for (late_row, message) in [
        (r#"{"n": 2.5}"#, "line 3001, column n: '2.5' does not fit bigint"),
        (r#"{"n": 1, "late": 7}"#, "line 3001: the key 'late' is not in the sampled rows"),
    ] {
        scratch.write("f", format!("{}{late_row}\n{}", row.repeat(3000), row.repeat(32_000)));
        scratch.assert_fails("SELECT sum(n) FROM '__TMP__/f'", message).await;
    }
    let sql = "SELECT sum(n), sum(late) FROM read_json('__TMP__/f', {sample: false})";
    assert_eq!(scratch.rows(sql).await, ["35001|7"]);
}
