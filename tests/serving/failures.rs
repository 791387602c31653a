//! A query that fails on a row gets an error status, whichever step it fails in.

use super::assert_has;
use super::running::Running;

#[test]
fn a_value_that_cannot_be_computed_or_written_is_an_error() {
    // The request's `kind` picks the value, which is fine for a small `n`.
    let values = [
        ("to_timestamp_seconds(n)", "out of range"),
        ("[to_timestamp_seconds(n)]", "out of range"),
        ("{at: arrow_cast(n, 'Date64')}", "out of range"),
        ("arrow_cast(n, 'Duration(Second)')", "out of range"),
        ("arrow_cast(n, 'Time64(Microsecond)')", "out of range"),
        ("to_timestamp_seconds(n)::VARCHAR", "Cast error"),
        ("n + n", "overflows BIGINT"),
        ("n::INT", "INTEGER"),
        ("1 / (n - 9000000000000000000)", "zero"),
        ("(SELECT value FROM range(3) WHERE value < n)", "gives 3 rows"),
    ];
    let columns = values
        .iter()
        .enumerate()
        .map(|(at, (value, _))| format!("CASE WHEN kind = {at} THEN {value} END AS v{at}"));
    let script = format!(
        "CREATE TABLE request (kind BIGINT, n BIGINT); SELECT {} FROM request",
        columns.collect::<Vec<_>>().join(", ")
    );
    let folder = tempfile::tempdir().unwrap();
    let server = Running::start(folder.path(), &["-c", &script]);
    let mut client = server.connect();
    for (kind, (value, reason)) in values.iter().enumerate() {
        let fine = format!(r#"{{"kind": {kind}, "n": 1}}"#);
        assert_eq!(client.predict(&fine).0, 200, "{value}");
        let (status, answer) =
            client.predict(&format!(r#"[{fine}, {{"kind": {kind}, "n": 9000000000000000000}}]"#));
        assert_eq!((status, answer["row"].as_i64()), (422, Some(1)), "{value}: {answer}");
        assert_has(answer["error"].as_str().unwrap(), reason);
    }
}
