//! Seeded random cases against brute force.

use std::collections::BTreeMap;
use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringArray};
use fastrand::Rng;

use super::{assert_near, numbers, quiet_engine, rows, set_table};

fn doubles(values: impl IntoIterator<Item = f64>) -> ArrayRef {
    Arc::new(Float64Array::from_iter_values(values))
}

#[tokio::test(flavor = "multi_thread")]
async fn auc_equals_a_count_over_pairs() {
    let engine = quiet_engine(3);
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        // The large cases are past the size at which a partition hands over sorted runs.
        let count = if seed % 20 == 0 { 5000 } else { rng.usize(1..60) };
        let distinct_scores = rng.i32(1..3 * count as i32);
        let row = |_| {
            let weight =
                [1.0, 1.0, 0.0, 2.0, rng.f64() * 5.0][rng.usize(..if seed % 3 == 0 { 1 } else { 5 })];
            let label = if seed % 4 == 1 { f64::from(rng.u8(..=4)) / 4.0 } else { f64::from(rng.u8(..2)) };
            (label, f64::from(rng.i32(-distinct_scores..distinct_scores)) / 7.0 + 0.01, weight)
        };
        let data: Vec<(f64, f64, f64)> = (0..count).map(row).collect();
        let (mut won, mut pairs) = (0.0, 0.0);
        for click in data.iter().filter(|row| row.0 > 0.0) {
            for other in &data {
                let weight = click.0 * click.2 * (1.0 - other.0) * other.2;
                won += weight * if click.1 == other.1 { 0.5 } else { f64::from(click.1 > other.1) };
                pairs += weight;
            }
        }
        let column = |pick: fn(&(f64, f64, f64)) -> f64| doubles(data.iter().map(pick));
        set_table(
            engine.context(),
            vec![("y", column(|row| row.0)), ("p", column(|row| row.1)), ("w", column(|row| row.2))],
            rng.usize(1..8),
        );
        let found = numbers(&engine, "SELECT auc(y, p, w) FROM t").await;
        if pairs == 0.0 {
            assert!(found[0].is_nan(), "seed {seed}: one class has no AUC");
        } else {
            assert_near(&found, &[won / pairs], 1e-9);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn rolled_up_rows_give_the_raw_rows_metrics_and_model() {
    let engine = quiet_engine(3);
    let cases = [
        ("C15, C18", "l2: 0.01"),
        ("C15, C19", "l2: 0.01"),
        ("C15, C19", "l2: 0.1, l1: 0.005, standardize: true"),
        ("C15, C18", "solver: 'gd', l2: 0.01, max_iter: 20"),
    ];
    for (seed, (columns, options)) in cases.into_iter().enumerate() {
        let features = format!("hash_features({columns}, {{numbers: 'category'}})");
        let sql = format!(
            "CREATE OR REPLACE TABLE raw AS SELECT {columns}, click::DOUBLE AS y, 1 AS n FROM synthetic_clicks(2000, {{seed: {seed}}});
             CREATE OR REPLACE TABLE rolled AS SELECT {columns}, avg(y) AS y, count(*) AS n FROM raw GROUP BY {columns};"
        );
        rows(&engine, &sql).await;
        let mut results = Vec::new();
        for table in ["raw", "rolled"] {
            let sql = format!(
                "CREATE OR REPLACE TABLE m_{table} AS SELECT logreg_train({features}, y, n, {{{options}}}) AS model FROM {table};
                 SELECT weight FROM model_weights(m_{table}) ORDER BY index"
            );
            let weights = numbers(&engine, &sql).await;
            let sql = format!(
                "SELECT auc(y, p, n), log_loss(y, p, n) FROM (SELECT y, n, logreg_predict(model, {features}) AS p FROM {table}, m_raw)"
            );
            results.push((weights, numbers(&engine, &sql).await));
        }
        assert_near(&results[0].0, &results[1].0, 1e-5);
        assert_near(&results[0].1, &results[1].1, 1e-12);
    }
}

/// MurmurHash3 x86 32-bit from its specification, one block after another.
pub fn murmur3(bytes: &[u8]) -> i32 {
    let mut hash = 42u32;
    for block in bytes.chunks(4) {
        let word = block.iter().rev().fold(0u32, |word, &byte| word << 8 | u32::from(byte));
        hash ^= word.wrapping_mul(0xcc9e2d51).rotate_left(15).wrapping_mul(0x1b873593);
        if block.len() == 4 {
            hash = hash.rotate_left(13).wrapping_mul(5).wrapping_add(0xe6546b64);
        }
    }
    hash ^= bytes.len() as u32;
    hash = (hash ^ hash >> 16).wrapping_mul(0x85ebca6b);
    hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2ae35);
    (hash ^ hash >> 16) as i32
}

#[tokio::test(flavor = "multi_thread")]
async fn hashed_vectors_equal_a_plain_implementation() {
    let engine = quiet_engine(1);
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let (count, buckets) = (rng.usize(1..70), [7, 64, 1000, 1 << 20, i32::MAX][rng.usize(..5)]);
        let names: Vec<String> =
            (0..rng.usize(1..50)).map(|place| format!("{}{place}", "c".repeat(rng.usize(1..9)))).collect();
        let mut expected = vec![BTreeMap::<i32, f64>::new(); count];
        let mut columns = Vec::new();
        for name in &names {
            let is_text = rng.bool();
            let mut cell = |_| {
                let text = match is_text {
                    true => (0..rng.usize(..18))
                        .map(|_| ['a', '7', 'é', '点'][rng.usize(..4).min(rng.usize(..4))])
                        .collect(),
                    false => (rng.i64(..) >> rng.u32(..64)).to_string(),
                };
                (rng.u8(..5) > 0).then_some(text)
            };
            let cells: Vec<Option<String>> = (0..count).map(&mut cell).collect();
            for (vector, text) in
                expected.iter_mut().zip(&cells).filter_map(|(vector, text)| Some((vector, text.as_ref()?)))
            {
                *vector
                    .entry(murmur3(format!("{name}={text}").as_bytes()).rem_euclid(buckets))
                    .or_default() += 1.0;
            }
            let array: ArrayRef = match is_text {
                true => Arc::new(StringArray::from(cells)),
                false => Arc::new(
                    cells
                        .iter()
                        .map(|cell| cell.as_ref().map(|text| text.parse().unwrap()))
                        .collect::<Int64Array>(),
                ),
            };
            columns.push((name.as_str(), array));
        }
        set_table(engine.context(), columns, 1);
        let sql = format!(
            "SELECT vector_indices(v), vector_values(v) FROM (SELECT hash_features(*, {{numbers: 'category', buckets: {buckets}}}) AS v FROM t)"
        );
        let expected: Vec<_> = expected
            .iter()
            .map(|vector| vec![format!("{:?}", vector.keys()), format!("{:?}", vector.values())])
            .collect();
        assert_eq!(rows(&engine, &sql).await, expected, "seed {seed}");
    }
}
