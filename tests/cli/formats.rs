//! Each `--format`.

use serde_json::{Value, json};

use super::run;

const ROWS: &str =
    "SELECT * FROM (VALUES (1, 'a,\"b\"', 0.5), (-20, '', NULL), (3, NULL, 1.0)) AS t(Id, text, p)";

fn printed(format: &str, sql: &str) -> String {
    let run = run(&["--format", format, "-c", sql]);
    assert_eq!((run.status, run.errors.as_str()), (Some(0), ""));
    run.output
}

#[test]
fn a_piped_table_has_every_row_and_no_control_characters() {
    let expected = "\
+-----+-------+------+
|  Id | text  |    p |
+-----+-------+------+
|   1 | a,\"b\" |  0.5 |
| -20 |       | NULL |
|   3 | NULL  |  1.0 |
+-----+-------+------+
";
    assert_eq!(printed("table", ROWS), expected);
    assert_eq!(printed("table", "SELECT * FROM range(20000)").lines().count(), 20_000 + 4);
    assert!(printed("table", "SELECT chr(27) || '[2J' || chr(10) AS x").contains(r"| \u{1b}[2J\n |"));
}

#[test]
fn csv_and_tsv_tell_null_from_empty_text() {
    assert_eq!(printed("csv", ROWS), "Id,text,p\n1,\"a,\"\"b\"\"\",0.5\n-20,\"\",\n3,,1.0\n");
    assert_eq!(printed("tsv", "SELECT 'a,b' AS x, 'c' || chr(9) AS y"), "x\ty\na,b\t\"c\t\"\n");
    assert_eq!(printed("csv", "SELECT 1 AS a WHERE false; SELECT 2 AS b"), "a\n\nb\n2\n");
}

#[test]
fn json_keeps_numbers_lists_and_structs() {
    let parsed = |text: &str| serde_json::from_str::<Value>(text).unwrap();
    let rows = json!([
        {"Id": 1, "text": "a,\"b\"", "p": 0.5}, {"Id": -20, "text": "", "p": null}, {"Id": 3, "text": null, "p": 1.0}
    ]);
    assert_eq!(parsed(&printed("json", ROWS)), rows);
    assert_eq!(printed("ndjson", ROWS).lines().map(parsed).collect::<Value>(), rows);
    assert_eq!(printed("json", "SELECT 1 WHERE false"), "[]\n");
    let nested = "SELECT [1, 2] AS l, {a: true} AS s, * FROM range(1) a, range(5, 6) b";
    assert_eq!(
        parsed(&printed("ndjson", nested)),
        json!({"l": [1, 2], "s": {"a": true}, "value": 0, "value_2": 5})
    );
}

#[test]
fn maps_are_printed_whatever_their_keys() {
    let sql = "SELECT map([1, 2], [map([DATE '2024-01-31'], [0.5]), NULL]) AS m, [map([true], ['x'])] AS l";
    assert_eq!(
        printed("ndjson", sql),
        "{\"m\":{\"1\":{\"2024-01-31\":0.5},\"2\":null},\"l\":[{\"true\":\"x\"}]}\n"
    );
    assert_eq!(printed("tsv", sql), "m\tl\n{1: {2024-01-31: 0.5}, 2: NULL}\t[{true: x}]\n");
}

#[test]
fn markdown_keeps_text_as_text() {
    let sql = "SELECT 1 AS log_loss, '<b>a|*b*</b> [x](y)' AS text";
    let expected = "| log_loss | text |\n| ---: | --- |\n| 1 | &lt;b&gt;a\\|\\*b\\*&lt;/b&gt; \\[x\\](y) |\n";
    assert_eq!(printed("markdown", sql), expected);
}

#[test]
fn excel_neither_runs_nor_rounds_a_cell() {
    let sql = "SELECT '=1+1' AS \"@a\", -1 AS b, '007' AS c, 1234567890123456789 AS d, 'é;=1' AS e";
    let expected =
        "\u{feff}'@a,b,c,d,e\r\n'=1+1,-1,\"=\"\"007\"\"\",\"=\"\"1234567890123456789\"\"\",\"é;=1\"\r\n";
    assert_eq!(printed("excel", sql), expected);
}

#[test]
fn vectors_and_models_are_readable_wherever_they_are() {
    let vector = "SELECT sparse_vector(10, [1, 2, 3, 4, 5]) AS v";
    assert!(printed("table", vector).contains("(10,[1,2,3,4,… 1 more],[1.0,1.0,1.0,1.0,…])"));
    assert_eq!(printed("tsv", vector), "v\n(10,[1,2,3,4,5],[1.0,1.0,1.0,1.0,1.0])\n");
    let inside = "SELECT {a: [sparse_vector(3, [2])]} AS s";
    assert_eq!(printed("tsv", inside), "s\n{a: [(3,[2],[1.0])]}\n");
    assert_eq!(
        printed("ndjson", inside),
        "{\"s\":{\"a\":[{\"size\":3,\"indices\":[2],\"values\":[1.0]}]}}\n"
    );

    let model = "SELECT logreg_train(hash_features(value), value % 2, {l2: 1}) AS m FROM range(8)";
    assert!(printed("tsv", model).starts_with("m\nlogreg(8 rows, "));
    let fields = &serde_json::from_str::<Value>(&printed("ndjson", model)).unwrap()["m"];
    assert_eq!((&fields["rows"], fields.get("payload")), (&json!(8), None));
}
