//! The kernels that work a column at a time, against plain implementations that work a cell at a time.

use std::collections::BTreeMap;
use std::fs::File;
use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use ctrsql::datafusion::parquet::arrow::ArrowWriter;
use fastrand::Rng;

use super::properties::murmur3;
use super::{numbers, quiet_engine, rows, set_table};

const ROWS: usize = 700;
const GROUP_ROWS: usize = 64;
const BUCKETS: i32 = 97;

/// Odd cells. The levels change from one row group to the next.
struct Log {
    words: Vec<Option<String>>,
    codes: Vec<Option<i64>>,
    prices: Vec<Option<f64>>,
}

impl Log {
    fn new(seed: u64, odd_words: &[&str]) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut word = |row: usize| match rng.usize(..5) {
            0 => None,
            1 => Some(odd_words[rng.usize(..odd_words.len())].to_owned()),
            _ => Some(format!("{}{}", "w".repeat(rng.usize(1..15)), row / GROUP_ROWS)),
        };
        let words = (0..ROWS).map(&mut word).collect();
        let codes = (0..ROWS).map(|_| (rng.usize(..5) > 0).then(|| rng.i64(..) >> rng.u32(20..64))).collect();
        let prices =
            (0..ROWS).map(|_| (rng.usize(..5) > 0).then(|| f64::from(rng.u8(1..40)) / 4.0)).collect();
        Self { words, codes, prices }
    }

    fn columns(&self) -> Vec<(&str, ArrayRef)> {
        vec![
            ("word", Arc::new(StringArray::from(self.words.clone()))),
            ("code", Arc::new(Int64Array::from(self.codes.clone()))),
            ("price", Arc::new(Float64Array::from(self.prices.clone()))),
        ]
    }

    fn csv(&self) -> String {
        let line = |row: usize| {
            let word = self.words[row].as_ref().map(|word| match word.contains([',', '"']) {
                true => format!("\"{}\"", word.replace('"', "\"\"")),
                false => word.clone(),
            });
            let (code, price) =
                (self.codes[row].map(|code| code.to_string()), self.prices[row].map(|x| x.to_string()));
            [word, code, price].map(Option::unwrap_or_default).join(",") + &format!(",{row}\n")
        };
        "word,code,price,position\n".to_owned() + &(0..ROWS).map(line).collect::<String>()
    }

    fn hashed(&self, row: usize) -> Vec<String> {
        let mut vector = BTreeMap::<i32, f64>::new();
        let entries = [
            self.words[row].as_ref().map(|word| (format!("word={word}"), 1.0)),
            self.codes[row].map(|code| (format!("code={code}"), 1.0)),
            self.prices[row].map(|price| ("price".to_owned(), price)),
        ];
        for (text, value) in entries.into_iter().flatten() {
            *vector.entry(murmur3(text.as_bytes()).rem_euclid(BUCKETS)).or_default() += value;
        }
        vec![format!("{:?}", vector.keys()), format!("{:?}", vector.values())]
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn text_and_parquet_give_the_vectors_of_a_plain_implementation() {
    let (engine, folder) = (quiet_engine(1), tempfile::tempdir().unwrap());
    let (csv, parquet) = (folder.path().join("log.csv"), folder.path().join("log.parquet"));
    // Text with no quote takes another path through the reader.
    let odd_words = [&["é", "点点点点", "twelve_bytes", "a"][..], &["a,b", "say \"hi\"", "é"]];
    for seed in 0..4 {
        let log = Log::new(seed, odd_words[seed as usize % 2]);
        std::fs::write(&csv, log.csv()).unwrap();
        let batch = RecordBatch::try_from_iter(log.columns()).unwrap();
        let mut writer = ArrowWriter::try_new(File::create(&parquet).unwrap(), batch.schema(), None).unwrap();
        for first in (0..ROWS).step_by(GROUP_ROWS) {
            writer.write(&batch.slice(first, GROUP_ROWS.min(ROWS - first))).unwrap();
            writer.flush().unwrap();
        }
        writer.close().unwrap();
        let expected: Vec<_> = (0..ROWS).map(|row| log.hashed(row)).collect();
        for file in [&csv, &parquet] {
            let sql = format!(
                "SELECT vector_indices(v), vector_values(v)
                 FROM (SELECT hash_features(word, code::VARCHAR, price, {{buckets: {BUCKETS}}}) AS v FROM '{}')",
                file.display()
            );
            assert_eq!(rows(&engine, &sql).await, expected, "seed {seed}, {file:?}");
        }
    }
}

/// `contributions` names each level, and so encodes every cell by itself.
#[tokio::test(flavor = "multi_thread")]
async fn automatic_features_are_those_of_the_careful_path() {
    let engine = quiet_engine(1);
    for seed in 0..3 {
        let log =
            Log::new(seed, &["", "True", "true", "FALSE", "007", "7", "7.0", "-0", "1.10", "é", "Tea", "NA"]);
        set_table(engine.context(), log.columns(), 1);
        let sql = "CREATE OR REPLACE TABLE e AS
              SELECT auto_features_fit(*, {label: NULL, roles: {word: 'category', code: 'category'}, cross: [['word', 'price']]}) AS encoder
              FROM t;
            CREATE OR REPLACE TABLE m AS
              SELECT logreg_train(auto_features(encoder, t.*), stable_random(t.*) < 0.5, {l2: 0.01}) AS model FROM t, e;
            SELECT max(abs(ln(p / (1 - p)) - array_sum(transform(parts, part -> part['contribution']))))
            FROM (SELECT predict(model, t.*) AS p, contributions(model, t.*) AS parts FROM t, m)";
        let difference = numbers(&engine, sql).await[0];
        assert!(difference < 1e-9, "seed {seed}: {difference}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_large_log_for_a_linear_model_has_bins_and_no_values() {
    let sql = "CREATE VIEW log AS SELECT value % 4000 / 7.0 AS x FROM range(1000000);
        CREATE TABLE e AS SELECT auto_features_fit(*, {label: NULL, linear: true}) AS encoder FROM log;
        SELECT count(DISTINCT vector_indices(v)), max(cardinality(vector_values(v))), min(vector_values(v)[1])
        FROM (SELECT auto_features(encoder, {x: value / 7.0}) AS v FROM range(4000), e)";
    // The bins are the cube root of the rows.
    assert_eq!(numbers(&quiet_engine(2), sql).await, [100.0, 1.0, 1.0]);
}
