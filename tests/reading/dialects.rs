//! One table, saved in the many ways that programs save it.

use super::Scratch;

const PLAIN: &str = "site,clicks,cost\ncafé,9380,1.5\nnews,7,\n";

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[tokio::test]
async fn every_dialect_gives_the_same_table() {
    let marked = format!("\u{feff}{PLAIN}");
    let forms: Vec<(&str, Vec<u8>)> = vec![
        ("plain", PLAIN.into()),
        ("byte-order mark", marked.clone().into()),
        ("UTF-16 LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16 BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 with no mark", utf16(PLAIN, u16::to_le_bytes)),
        ("Windows-1252", b"site,clicks,cost\ncaf\xe9,9380,1.5\nnews,7,\n".into()),
        ("tabs", PLAIN.replace(',', "\t").into()),
        ("semicolons", PLAIN.replace(',', ";").into()),
        ("pipes", PLAIN.replace(',', "|").into()),
        ("Hive", PLAIN.replace(',', "\u{1}").into()),
        ("CRLF", PLAIN.replace('\n', "\r\n").into()),
        ("CR", PLAIN.replace('\n', "\r").into()),
        ("no final line break", PLAIN.trim_end().into()),
        ("end-of-file mark", format!("{PLAIN}\u{1a}").into()),
        ("titles", format!("Weekly report\nJan 5, 2024\n\n{PLAIN}").into()),
        ("padded titles", format!("Weekly report,,\n,,\n{PLAIN}").into()),
        ("comments", format!("# made by a job\n# version 2\n{PLAIN}").into()),
        ("empty rows", format!("\n{}", PLAIN.replace('\n', "\n\n  \n")).into()),
        ("rows of separators", PLAIN.replace('\n', "\n,,\n\"\",\"\",\"\"\n").into()),
        ("sep line", format!("sep=:\r\n{}", PLAIN.replace(',', ":")).into()),
        ("padded names", PLAIN.replace("site,clicks", " site ,  clicks").into()),
        ("spaces after commas", PLAIN.replace(',', ", ").into()),
        ("final delimiters", PLAIN.replace('\n', ",\n").into()),
        ("final delimiters below the header", "site,clicks,cost\ncafé,9380,1.5,\nnews,7,,\n".into()),
        (
            "all quoted",
            "\"site\",\"clicks\",\"cost\"\n\"café\",\"9380\",\"1.5\"\n\"news\",\"7\",\"\"\n".into(),
        ),
        ("decimal commas", "site;clicks;cost\ncafé;9.380;1,5\nnews;7;\n".into()),
        ("quoted decimal commas", PLAIN.replace("1.5", "\"1,50\"").into()),
        ("thousands", PLAIN.replace("9380", "\"9,380\"").into()),
        ("thousands with spaces", PLAIN.replace("9380", "9\u{a0}380").into()),
        ("percent", PLAIN.replace("1.5", "150%").into()),
        ("NA", PLAIN.replace("7,", "7,NA").into()),
        ("NULL", PLAIN.replace("7,", "7,NULL").into()),
        ("backslash N", PLAIN.replace("7,", "7,\\N").into()),
        ("dashes", PLAIN.replace("7,", "7, --").into()),
        ("repeated header", PLAIN.replace("news", "site,clicks,cost\nnews").into()),
        ("labelled totals", format!("{PLAIN}Total: all,9387,1.5\nTotal: search,7,\n").into()),
        (
            "notes at the end",
            format!("Report\n{PLAIN}Total,9387,\n\nMade by a tool\nAll rights reserved\n").into(),
        ),
        ("a total that adds up", format!("{PLAIN}Total,9387,1.5\n").into()),
    ];
    for scratch in [Scratch::new(), Scratch::splitting(3, 1)] {
        for (name, content) in &forms {
            scratch.write("f", content);
            let sql = "SELECT * FROM '__TMP__/f'";
            assert_eq!(scratch.columns(sql).await, "site Utf8View, clicks Int64, cost Float64", "{name}");
            assert_eq!(scratch.rows(sql).await, ["café|9380|1.5", "news|7|NULL"], "{name}");
        }
    }
}

#[tokio::test]
async fn shapes_of_tables_are_told_apart() {
    let cases: &[(&str, &str, &[&str])] = &[
        ("a,,a,a_2\n1,2,3,4\n", "a Int64, column_2 Int64, a_3 Int64, a_2 Int64", &["1|2|3|4"]),
        (",x\n0,5\n1,7\n", "column_1 Int64, x Int64", &["0|5", "1|7"]),
        ("1,x\n2,y\n", "column_1 Int64, column_2 Utf8View", &["1|x", "2|y"]),
        ("a,b\nx,y\n", "a Utf8View, b Utf8View", &["x|y"]),
        ("a,b\n", "a Utf8View, b Utf8View", &[]),
        ("68fd1e64,x\n05db9164,x\n", "column_1 Utf8View, column_2 Utf8View", &["68fd1e64|x", "05db9164|x"]),
        ("0508724e,x\n0707656e5,y\n", "column_1 Utf8View, column_2 Utf8View", &["0508724e|x", "0707656e5|y"]),
        ("site,2019,2020,2021\nx,5,9,2\n", "site Utf8View, 2019 Int64, 2020 Int64, 2021 Int64", &["x|5|9|2"]),
        ("1,5;2,5\n3,5;4,25\n", "column_1 Float64, column_2 Float64", &["1.5|2.5", "3.5|4.25"]),
        ("1,a|b,3\n4,c|d,9\n", "column_1 Int64, column_2 Utf8View, column_3 Int64", &["1|a|b|3", "4|c|d|9"]),
        ("price\n1,5\n2,25\n", "price Float64", &["1.5", "2.25"]),
        ("name\nLi, Wu\nDoe, Jo\n", "name Utf8View", &["Li, Wu", "Doe, Jo"]),
        ("u1,,\nu2,5,3\n", "column_1 Utf8View, column_2 Int64, column_3 Int64", &["u1|NULL|NULL", "u2|5|3"]),
        ("x\n1\n\"\"\n3\n", "x Int64", &["1", "NULL", "3"]),
        (
            "Report,,\n1,x,5\n2,y,9\n",
            "column_1 Int64, column_2 Utf8View, column_3 Int64",
            &["1|x|5", "2|y|9"],
        ),
        ("a,b\n1,\"x\r\n\"\"y\"\", z\"\n", "a Int64, b Utf8View", &["1|x\r\n\"y\", z"]),
        ("a,b\n1,\"x \\\"y\\\", \\\\\"\n", "a Int64, b Utf8View", &["1|x \"y\", \\"]),
        ("a,b\n1,\"C:\\\"\n2,\"D:\\\"\n", "a Int64, b Utf8View", &["1|C:\\", "2|D:\\"]),
        (
            "a\tb\n1\t5\" disk\n2\t\"Best\" shoes\n",
            "a Int64, b Utf8View",
            &["1|5\" disk", "2|\"Best\" shoes"],
        ),
        ("a,b\n1, x\n2,y \n", "a Int64, b Utf8View", &["1| x", "2|y "]),
        ("firm,n\nShell,4\nTotal,9\n", "firm Utf8View, n Int64", &["Shell|4", "Total|9"]),
    ];
    let scratch = Scratch::new();
    for (content, columns, rows) in cases {
        scratch.write("f", content);
        assert_eq!(scratch.columns("SELECT * FROM '__TMP__/f'").await, *columns, "{content:?}");
        assert_eq!(scratch.rows("SELECT * FROM '__TMP__/f'").await, *rows, "{content:?}");
    }
}

#[tokio::test]
async fn a_column_is_typed_only_where_nothing_is_lost() {
    let (timestamp, instant) = ("Timestamp(µs)", "Timestamp(µs, \"UTC\")");
    let cases = [
        ("08001|10115", "Utf8View", "08001|10115"),
        ("10000169349117863715|1", "Utf8View", "10000169349117863715|1"),
        ("12e45678|12345678", "Utf8View", "12e45678|12345678"),
        ("123456e7|12345678", "Utf8View", "123456e7|12345678"),
        ("9007199254740993|0.5", "Utf8View", "9007199254740993|0.5"),
        ("0.12345678901234567890123|1", "Utf8View", "0.12345678901234567890123|1"),
        ("NA|DE", "Utf8View", "NA|DE"),
        ("yes|no", "Utf8View", "yes|no"),
        ("192.168.100.200|10.100.200.100", "Utf8View", "192.168.100.200|10.100.200.100"),
        ("|", "Utf8View", "NULL|NULL"),
        ("9223372036854775807|-9223372036854775808", "Int64", "9223372036854775807|-9223372036854775808"),
        ("+4915112345678|+14155550100", "Utf8View", "+4915112345678|+14155550100"),
        ("+1|−2|(3)| 4 |1,234,567", "Int64", "1|-2|-3|4|1234567"),
        ("260.0|3|NaN", "Float64", "260.0|3.0|NULL"),
        ("1e-05|.5|2e3|-inf", "Float64", "0.00001|0.5|2000.0|-inf"),
        ("0.30000000000000004|1.000000000000000056e-01", "Float64", "0.30000000000000004|0.1"),
        ("2.81%|100 %", "Float64", "0.0281|1.0"),
        ("True|FALSE|true", "Boolean", "true|false|true"),
        ("2024-01-02|2024/1/3|4.01.2024", "Date32", "2024-01-02|2024-01-03|2024-01-04"),
        ("5 Jan 2024|January 6, 2024|07-Jan-24", "Date32", "2024-01-05|2024-01-06|2024-01-07"),
        ("01/02/2024|13/02/2024", "Date32", "2024-02-01|2024-02-13"),
        ("01/02/2024|02/13/2024", "Date32", "2024-01-02|2024-02-13"),
        ("01/02/2024|03/04/2024", "Utf8View", "01/02/2024|03/04/2024"),
        ("2024-02-30|2024-02-01", "Utf8View", "2024-02-30|2024-02-01"),
        ("2024-01-02 03:04:05.25|2024-01-03", timestamp, "2024-01-02T03:04:05.250|2024-01-03T00:00:00"),
        ("1/13/2024 12:30 AM|1/2/2024 1:05:09 PM", timestamp, "2024-01-13T00:30:00|2024-01-02T13:05:09"),
        (
            "2024-01-02T03:04:05Z|2024-01-02T03:04:05+05:30",
            instant,
            "2024-01-02T03:04:05Z|2024-01-01T21:34:05Z",
        ),
    ];
    let scratch = Scratch::new();
    for (cells, data_type, values) in cases {
        scratch
            .write("f", cells.split('|').fold("n\tx\n".to_owned(), |text, cell| text + "1\t" + cell + "\n"));
        assert_eq!(scratch.columns("SELECT x FROM '__TMP__/f'").await, format!("x {data_type}"), "{cells}");
        assert_eq!(scratch.rows("SELECT x FROM '__TMP__/f'").await.join("|"), values);
    }
}

#[tokio::test]
async fn bad_files_are_refused_with_the_line_and_the_cause() {
    let cut_utf16 = [utf16("\u{feff}a,b\n1,2\n3,", u16::to_le_bytes), vec![b'4']].concat();
    let cases: &[(&[u8], &str)] = &[
        (b"a,b\r\n1,\"x\r\ny\"\r\n\r\n3\r\n4,z\r\n", "line 5: the row has 1 cell, not 2: '3'"),
        (b"a,b\n1,2\n3,4,\n5,6\n", "line 3: the row has 3 cells, not 2"),
        (b"a,b\n1,2,3\n4,5,6\n", "line 2: the row has 3 cells, not 2"),
        (b"1,2\n3,4,9\n6,7,1\n", "line 2: the row has 3 cells, not 2"),
        (b"a,b\n1,x\n2,\"y\n3,z\n", "line 3: a quote is never closed"),
        (b"a\tb\n1\t\"x\n2\t\"y\n3\tz\n", "line 2: text follows the closing quote"),
        (b"a,b\n1,\xc3\xa9\xc3\xa9\n2,\xff\n", "line 3, column b: '\u{fffd}' is not valid UTF-8"),
        (&cut_utf16, "line 3: the text is not valid UTF-16LE"),
        (b"Report\nsite,n\nx,1\nMade by a tool\n", "line 4: the row has 1 cell, not 2"),
        (b"", "is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "is an Excel workbook"),
        (b"\x00\x02\x03\x00\x00\x07abc", "holds binary data"),
        (b"[{\"a\": 1},\n{\"a\": 2}", "line 2: the JSON ends too early"),
        (b"// note\n{\"a\": 1}\n", "line 1: expected a value, not '// note'"),
    ];
    for scratch in [Scratch::new(), Scratch::splitting(3, 2)] {
        for (content, message) in cases {
            scratch.write("f", content);
            scratch.assert_fails("SELECT * FROM '__TMP__/f'", &format!("'__TMP__/f' {message}")).await;
        }
    }
}

#[tokio::test]
async fn a_given_encoding_is_used() {
    let scratch = Scratch::new();
    scratch.write("f", b"n,city\n1,\xa3\xf3d\x9f\n");
    assert_eq!(scratch.rows("SELECT * FROM read_csv('__TMP__/f', {encoding: 'cp1250'})").await, ["1|Łódź"]);
}
