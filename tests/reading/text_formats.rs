//! The text formats other than CSV and JSON: how they are told apart, and the ways in which they are saved.

use std::io::Read;

use super::Scratch;
use super::compression::gzip;

const SPARSE: &str = "label, features['indices'], vector_values(features)";
const ARFF: &str =
    "% note\n@RELATION r\n@attribute n numeric\n@attribute 'the site' {a, 'b, c'}\n@Data\n1.5,'b, c'\n? a\n";

#[tokio::test(flavor = "multi_thread")]
async fn every_way_of_saving_gives_the_same_rows() {
    let formats: &[(&str, &str, &[&str])] = &[
        (
            "3 qid:7 1:0.5 3:1\n0 qid:8 2:2 # é\n",
            &format!("qid, {SPARSE}"),
            &["7|3.0|[0, 2]|[0.5, 1.0]", "8|0.0|[1]|[2.0]"],
        ),
        (
            "1 1:5:1 0:0:0.5\n0 2:3:1 1:3:2\n",
            &format!("fields, {SPARSE}"),
            &["[0, 1]|1.0|[0, 5]|[0.5, 1.0]", "[1]|0.0|[3]|[3.0]"],
        ),
        (
            "1 'é |a x:3\n-1 2 0.5 t|a:2 y\n",
            "label, weight, base, tag, vector_values(features)",
            &["1.0|1.0|NULL|é|[3.0]", "-1.0|2.0|0.5|t|[2.0]"],
        ),
        (ARFF, "n, \"the site\"", &["1.5|b, c", "NULL|a"]),
        ("0\u{1}\\N\u{1}\"a\u{2}b\n\\N\u{1}NA\u{1}\"c\"\n", "*", &["0|NULL|\"a\u{2}b", "NULL|NA|\"c\""]),
        ("1::Heat, The (1995)::a|b\n2::Up: II::c\n", "*", &["1|Heat, The (1995)|a|b", "2|Up: II|c"]),
        ("0 a 12\n1 \"b c\" 7\n", "*", &["0|a|12", "1|b c|7"]),
        ("click  site cost\n    0  a\t 12 \n    1  bc    7\n", "click, site, cost", &["0|a|12", "1|bc|7"]),
    ];
    for scratch in [Scratch::new(), Scratch::splitting(3, 1)] {
        for (text, columns, rows) in formats {
            let mut zlib = Vec::new();
            flate2::read::ZlibEncoder::new(text.as_bytes(), Default::default())
                .read_to_end(&mut zlib)
                .unwrap();
            let forms: [(&str, Vec<u8>); 9] = [
                ("plain", text.as_bytes().into()),
                ("CRLF", text.replace('\n', "\r\n").into()),
                ("byte-order mark", format!("\u{feff}{text}").into()),
                ("UTF-16", format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()),
                ("blank lines", format!("\n{}", text.replace('\n', "\n\n  \r\n")).into()),
                ("no final line break", text.trim_end().into()),
                ("padded gzip", [gzip(text.as_bytes()), vec![0; 700]].concat()),
                ("zlib", zlib),
                ("zstd", zstd::encode_all(text.as_bytes(), 1).unwrap()),
            ];
            for (form, content) in forms {
                scratch.write("f", content);
                assert_eq!(
                    scratch.rows(&format!("SELECT {columns} FROM '__TMP__/f'")).await,
                    *rows,
                    "{form} of {text:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn text_that_only_resembles_a_format_stays_a_table() {
    let cases = [
        ("2024-01-02 03:04:05\n2024-01-03 04:05:06\n", "column_1 Timestamp(µs)"),
        ("5 Jan 2024\n6 Feb 2024\n", "column_1 Date32"),
        ("9 380\n12 500\n", "column_1 Int64"),
        ("address\n12 Main Street\n7 Oak Road\n", "address Utf8View"),
        ("os version\nWindows 10\nAndroid 14\n", "os version Utf8View"),
        ("user id\n1\n2\n", "user id Int64"),
        ("555 123 4567\n555 987 6543\n", "555 123 4567 Utf8View"),
        ("ip\nfe80::1\nfe80::2\n", "ip Utf8View"),
        ("1,2001::1\n2,2001::2\n", "column_1 Int64, column_2 Utf8View"),
        ("12 Main St,Apt 4\n7 Oak Rd,Apt 9\n", "12 Main St Utf8View, Apt 4 Utf8View"),
        (
            "1\t12:30:45\t13:00:00\n0\t08:15:00\t09:00:00\n",
            "column_1 Int64, column_2 Utf8View, column_3 Utf8View",
        ),
        ("label\tfeatures\n1\t0:1:1 1:2:1\n0\t0:3:1 1:4:1\n", "label Int64, features Utf8View"),
        ("1 | good movie | 5\n0 | bad movie | 2\n", "column_1 Int64, column_2 Utf8View, column_3 Int64"),
        ("1|news a:1\n0|news b:2\n", "column_1 Int64, column_2 Utf8View"),
        ("1 |New York\n2 |Los Angeles\n3 |San Jose\n", "column_1 Int64, column_2 Utf8View"),
        ("1 | size:10 | 7\n0 | size:12 | 8\n", "column_1 Int64, column_2 Utf8View, column_3 Int64"),
        ("ORCID,n\nx,1\n", "ORCID Utf8View, n Int64"),
        ("site\u{1}note\nnews\u{1}\"a\u{1}b\"\n", "site Utf8View, note Utf8View"),
    ];
    let scratch = Scratch::new();
    for (content, columns) in cases {
        scratch.write("f", content);
        assert_eq!(scratch.columns("SELECT * FROM '__TMP__/f'").await, columns, "{content:?}");
    }
}

#[tokio::test]
async fn many_rows_confirm_spaces_that_few_would_not() {
    let scratch = Scratch::new();
    scratch.write("f", (1..=10).map(|row| format!("u{row} news {row}\n")).collect::<String>());
    assert_eq!(scratch.rows("SELECT sum(column_3) FROM '__TMP__/f'").await, ["55"]);
}

#[tokio::test]
async fn a_name_settles_what_the_content_leaves_open() {
    let scratch = Scratch::new();
    scratch.write("f.vw", "1 | good movie\n-1 | bad\n");
    assert_eq!(
        scratch.rows("SELECT label, vector_values(features) FROM '__TMP__/f.vw'").await,
        ["1.0|[1.0, 1.0]", "-1.0|[1.0]"]
    );
    scratch.write("000000_0", "news\u{1}top\nsport\u{1}side\n");
    assert_eq!(scratch.rows("SELECT * FROM '__TMP__/000000_0'").await, ["news|top", "sport|side"]);
}

#[tokio::test]
async fn vowpal_wabbit_features_are_hashed_as_maps_are() {
    let scratch = Scratch::new();
    scratch.write("f", "1 |user age:2 new new city:Paris zero:0 |ad:0.5 :4 :6\n");
    let maps = "SELECT map(['age', 'new', 'city:Paris'], [2e0, 2e0, 1e0]) AS \"user\", [2e0, 3e0] AS ad";
    let entries =
        |from: String| format!("SELECT vector_indices(features), vector_values(features) FROM {from}");
    assert_eq!(
        scratch.rows(&entries("'__TMP__/f'".to_owned())).await,
        scratch.rows(&entries(format!("(SELECT hash_features(*) AS features FROM ({maps}))"))).await
    );
}

#[tokio::test]
async fn arff_has_dates_escapes_and_sparse_rows() {
    let scratch = Scratch::new();
    let header = "@relation r\n@attribute n integer\n@attribute s string\n@attribute day date 'dd.MM.yyyy'\n\
                  @attribute at date\n@attribute os{ios,android}\n@data\n";
    scratch.write(
        "log/a",
        format!(
            "{header}7,'it\\'s \\t?',31.01.2024,2024-01-31T13:05:09,? % note\n{{1 '?', 4 android}}\n{{}}\n"
        ),
    );
    assert_eq!(
        scratch.rows("SELECT * FROM '__TMP__/log'").await,
        ["7|it's \t?|2024-01-31|2024-01-31T13:05:09|NULL", "0|?|NULL|NULL|android", "0|NULL|NULL|NULL|ios"]
    );
    scratch.write("log/b", ARFF);
    assert_eq!(
        scratch.rows("SELECT sum(n), count(\"the site\"), count(*) FROM '__TMP__/log'").await,
        ["8.5|2|5"]
    );
}

#[tokio::test]
async fn bad_lines_are_refused_with_their_numbers() {
    let cases = [
        (
            "1 0:1:1 1:2:1\n0 0:3:1 1:4:1\n1 0:5:1 1:6".to_owned(),
            "line 3: '1:6' is not a field, an index and a finite value",
        ),
        ("1 qid:1 1:1\n0 qid:x 1:1\n".to_owned(), "line 2: 'qid:x' is not a query's number"),
        ("1 |a x:1\n1 |a y:2\n1 |a z:nan\n".to_owned(), "line 3: 'z:nan' is not a name and a finite value"),
        ("1 |a x:1\n1 |a y:2\n-1 'ta".to_owned(), "line 3: '-1 'ta' has no | before its features"),
        ("1 |a x:1\n1 |a y:2\n1:0.5:0.2 |a z\n".to_owned(), "line 3: '1:0.5:0.2' is not a label"),
        (format!("{ARFF}3\n"), "line 8: expected 2 values"),
        (format!("{ARFF}3,b\n"), "line 8, column the site: 'b' is not among the levels"),
        (format!("{ARFF}x,a\n"), "line 8, column n: 'x' is not a double"),
        (format!("{ARFF}3,a,{{2}}\n"), "line 8: the row has an instance weight"),
        (format!("{ARFF}{{1 a, 0 2}}\n"), "line 8: '{1 a, 0 2}' is not pairs of a rising index below 2"),
        ("@relation r\n@attribute n numeric\n".to_owned(), "has no @data line"),
        ("1::2::3\n".repeat(12) + "1::2", "line 13: the row has 2 cells, not 3"),
        ("0 a 3\n".repeat(12) + "1 a", "line 13: the row has 2 cells, not 3"),
    ];
    let scratch = Scratch::new();
    for (content, message) in cases {
        scratch.write("f", content);
        scratch.assert_fails("SELECT * FROM '__TMP__/f'", &format!("'__TMP__/f' {message}")).await;
    }
}

/// Types and spellings are those of all the rows, however they are shared among files, and in whichever order.
#[tokio::test]
async fn a_folder_reads_as_its_rows_in_one_file_would() {
    let columns: &[&[&str]] = &[
        &["14.0", "19.5", "14.0.1"],
        &["7", "10", "007"],
        &["1", "2", "2.50"],
        &["NA", "", "DE"],
        &["NA", "", "3"],
        &["True", "false", "unknown"],
        &["01/02/2024", "03/04/2024", "13/02/2024"],
        &["2024-01-31", "2024-02-01", "2024-02-01T13:05:00"],
    ];
    for seed in 0..24 {
        let (scratch, mut random) = (Scratch::new(), fastrand::Rng::with_seed(seed));
        let delimiter = [",", "\t", "::"][seed as usize % 3];
        let header =
            (0..=columns.len()).map(|column| format!("c{column}")).collect::<Vec<_>>().join(delimiter) + "\n";
        let (mut whole, mut parts) = (header.clone(), vec![header; 4]);
        for row in 0..6 {
            let cells = columns.iter().map(|cells| cells[random.usize(..cells.len())]);
            let line = format!("{row}{delimiter}{}\n", cells.collect::<Vec<_>>().join(delimiter));
            whole += &line;
            parts[random.usize(..4)] += &line;
        }
        scratch.write("whole", whole);
        parts.iter().enumerate().for_each(|(number, part)| scratch.write(&format!("parts/{number}"), part));
        let [whole, parts] =
            ["whole", "parts"].map(|path| format!("SELECT * FROM '__TMP__/{path}' ORDER BY c0"));
        assert_eq!(scratch.columns(&parts).await, scratch.columns(&whole).await, "seed {seed}");
        assert_eq!(scratch.rows(&parts).await, scratch.rows(&whole).await, "seed {seed}");
    }
}

#[tokio::test]
async fn zstd_may_have_its_longest_window() {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    std::io::Write::write_all(&mut encoder, b"x\n1\n").unwrap();
    let mut archive = encoder.finish().unwrap();
    // The window descriptor has the exponent, less 10, in its top five bits.
    archive[5] = (31 - 10) << 3;
    let scratch = Scratch::new();
    scratch.write("f", archive);
    assert_eq!(scratch.rows("SELECT x FROM '__TMP__/f'").await, ["1"]);
}
