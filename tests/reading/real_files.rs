//! The public files, against the counts that come with them, and their twins against pandas.

use std::collections::BTreeMap;

use super::Scratch;
use crate::support::real_file;
use crate::twins::{Files, figure, twin_file};

/// A file, an aggregate of it, and the real file's count of rows with that aggregate's value.
const FILES: &[(&str, &str, &str)] = &[
    ("criteo/train.txt", "sum(column_1)", "14824|3472"),
    ("criteo/test.txt", "sum(column_1)", "4941|1254"),
    ("criteo/unlabelled.txt", "count(column_14)", "2000|2000"),
    ("criteo/pandas_export.csv", "sum(label)", "200|49"),
    ("criteo/day_0", "sum(column_1)", "10000|265"),
    ("avazu/train", "sum(click)", "27033|4643"),
    ("avazu/test.gz", "sum(click)", "9011|1474"),
    ("bank/bank-full.csv", "count(*) FILTER (WHERE y = 'yes')", "45211|5289"),
    ("libsvm/a9a", "count(*) FILTER (WHERE label = 1)", "32561|7841"),
    ("libsvm/a9at", "count(*) FILTER (WHERE label = 1)", "16281|3846"),
    ("housing/california_housing.parquet.brotli", "count(\"Latitude\")", "20640|20640"),
    ("exports/google_ads_campaign_utf16.csv", "sum(\"Clicks\")", "1|264"),
    ("exports/google_ads_campaign_ptbr.csv", "sum(\"Cliques\")", "3|34"),
    ("exports/ab_control_group_semicolon.csv", "sum(\"# of Website Clicks\")", "30|158335"),
];

async fn check_counts(file: Files, counts: impl IntoIterator<Item = &str>) {
    let scratch = Scratch::splitting(3, 8192);
    for ((name, clicks, _), expected) in FILES.iter().zip(counts) {
        let path = file(name);
        scratch.rows(&format!("CREATE OR REPLACE TABLE t AS SELECT * FROM '{path}'")).await;
        assert_eq!(scratch.rows(&format!("SELECT count(*), {clicks} FROM t")).await, [expected], "{name}");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn every_file_opens_with_no_options() {
    check_counts(real_file, FILES.iter().map(|file| file.2)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn every_twin_opens_with_no_options() {
    let pandas: BTreeMap<String, String> = figure("file_counts");
    check_counts(twin_file, FILES.iter().map(|file| pandas[file.0].as_str())).await;
}

/// A report, some columns, and their first row in the real file.
const REPORTS: &[(&str, &str, &str)] = &[
    (
        "google_ads_campaign_utf16",
        r#""Impr.", "CTR", "Cost", "Search impr. share""#,
        "9380|0.0281|365.22|< 10%",
    ),
    ("google_ads_campaign_ptbr", r#""Orçamento", "CTR", "CPC méd.""#, "15.0|0.0345|2.87"),
    ("ab_control_group_semicolon", r#""Date" + 1"#, "2019-08-02"),
];

async fn check_reports(file: Files, first_rows: impl IntoIterator<Item = &str>) {
    for ((name, columns, _), expected) in REPORTS.iter().zip(first_rows) {
        let sql = format!("SELECT {columns} FROM '{}' LIMIT 1", file(&format!("exports/{name}.csv")));
        assert_eq!(Scratch::new().rows(&sql).await, [expected]);
    }
}

#[tokio::test]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn reports_give_their_numbers_and_dates() {
    check_reports(real_file, REPORTS.iter().map(|report| report.2)).await;
}

#[tokio::test]
async fn twin_reports_give_their_numbers_and_dates() {
    let pandas: BTreeMap<String, String> = figure("report_rows");
    check_reports(twin_file, REPORTS.iter().map(|report| pandas[report.0].as_str())).await;
}

async fn check_criteo_types(file: Files) {
    for name in ["criteo/train.txt", "criteo/test.txt", "criteo/day_0"] {
        let sql =
            format!("SELECT * FROM read_csv('{}', {{names: ['label', 'I1..I13', 'C1..C26']}})", file(name));
        let integers = (1..=13).map(|number| format!(", I{number} Int64"));
        let texts = (1..=26).map(|number| format!(", C{number} Utf8View"));
        assert_eq!(
            Scratch::new().columns(&sql).await,
            "label Int64".to_owned() + &integers.chain(texts).collect::<String>()
        );
    }
}

#[tokio::test]
#[cfg_attr(not(real_data), ignore = "needs CTRSQL_DATA")]
async fn criteo_has_14_integer_and_26_text_columns() {
    check_criteo_types(real_file).await;
}

#[tokio::test]
async fn the_criteo_twins_have_the_same_types() {
    check_criteo_types(twin_file).await;
}
