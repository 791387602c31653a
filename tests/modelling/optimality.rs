//! The batch solver's answer meets the conditions for an optimum, on awkward random problems.

use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, Float64Array, ListArray};
use ctrsql::datafusion::arrow::datatypes::{Float64Type, Int64Type};
use fastrand::Rng;

use super::{numbers, quiet_engine, rows, set_table};

struct Row {
    entries: Vec<(usize, f64)>,
    label: f64,
    weight: f64,
}

/// One-hot fields, which are collinear with the intercept, and numbers of wildly different sizes.
fn problem(rng: &mut Rng) -> (Vec<Row>, usize) {
    let (fields, levels, dense) = (rng.usize(1..5), [3, 30, 120][rng.usize(..3)], rng.usize(..4));
    let size = fields * levels + dense;
    let scales: Vec<f64> = (0..dense).map(|_| 10f64.powi(rng.i32(-3..6))).collect();
    let effects: Vec<f64> = (0..size).map(|_| rng.f64() * 2.0 - 1.0).collect();
    let heaviest = [1, 1, 50][rng.usize(..3)];
    let mut row = |_| {
        let level = |field| (field * levels + (rng.f64().powi(2) * levels as f64) as usize, 1.0);
        let mut entries: Vec<_> = (0..fields).map(level).collect();
        let mut margin: f64 = entries.iter().map(|entry| effects[entry.0]).sum();
        for (place, scale) in scales.iter().enumerate() {
            let x = (3.0 * rng.f64()).exp() / 5.0;
            entries.push((fields * levels + place, x * scale));
            margin += effects[fields * levels + place] * (x - 1.0);
        }
        Row {
            entries,
            label: f64::from(rng.f64() < 1.0 / (1.0 + (-margin).exp())),
            weight: f64::from(rng.u8(1..=heaviest)),
        }
    };
    ((0..400).map(&mut row).collect(), size)
}

fn columns(data: &[Row]) -> Vec<(&'static str, ArrayRef)> {
    let indices = data.iter().map(|row| Some(row.entries.iter().map(|entry| Some(entry.0 as i64))));
    let values = data.iter().map(|row| Some(row.entries.iter().map(|entry| Some(entry.1))));
    vec![
        ("i", Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(indices))),
        ("x", Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(values))),
        ("y", Arc::new(Float64Array::from_iter_values(data.iter().map(|row| row.label)))),
        ("w", Arc::new(Float64Array::from_iter_values(data.iter().map(|row| row.weight)))),
    ]
}

#[tokio::test(flavor = "multi_thread")]
async fn no_weight_can_lower_the_objective() {
    let engine = quiet_engine(3);
    for seed in 0..std::env::var("SEEDS").map_or(40, |seeds| seeds.parse().unwrap()) {
        let mut rng = Rng::with_seed(seed);
        let (data, size) = problem(&mut rng);
        let (l1, l2) =
            [(0.0, 0.05), (0.0, 1e-3), (0.0, 1e-6), (2e-3, 0.0), (2e-4, 0.0), (1e-3, 1e-3)][rng.usize(..6)];
        let (standardize, intercept) = (rng.u8(..3) == 0, rng.u8(..4) > 0);
        set_table(engine.context(), columns(&data), rng.usize(1..5));
        let options =
            format!("{{l1: {l1:e}, l2: {l2:e}, standardize: {standardize}, intercept: {intercept}}}");
        let sql = format!(
            "CREATE OR REPLACE TABLE m AS SELECT logreg_train(sparse_vector({size}, i, x), y, w, {options}) AS model FROM t"
        );
        rows(&engine, &sql).await;
        let mut weights = vec![0.0; size + 1];
        for pair in numbers(&engine, &format!("SELECT coalesce(index, {size}), weight FROM model_weights(m)"))
            .await
            .chunks(2)
        {
            weights[pair[0] as usize] = pair[1];
        }

        let total: f64 = data.iter().map(|row| row.weight).sum();
        let [mut slopes, mut means, mut squares] = [(); 3].map(|()| vec![0.0; size + 1]);
        let mut objective = 0.0;
        for Row { entries, label, weight } in &data {
            let entries = || entries.iter().copied().chain([(size, 1.0)]);
            let margin: f64 = entries().map(|(index, x)| weights[index] * x).sum();
            objective += weight / total * (margin.exp().ln_1p() - label * margin);
            for (index, x) in entries() {
                slopes[index] += weight / total * (1.0 / (1.0 + (-margin).exp()) - label) * x;
                means[index] += weight / total * x;
                squares[index] += weight / total * x * x;
            }
        }
        for index in (0..size + usize::from(intercept)).filter(|&index| squares[index] > 0.0) {
            let deviation = ((squares[index] - means[index].powi(2)) * total / (total - 1.0)).sqrt();
            let scale = if index == size {
                0.0
            } else if standardize {
                deviation
            } else {
                1.0
            };
            let (weight, l1, l2) = (weights[index], l1 * scale, l2 * scale * scale);
            objective += l1 * weight.abs() + l2 / 2.0 * weight * weight;
            let slope = slopes[index] + l2 * weight;
            let violation =
                if weight == 0.0 { slope.abs() - l1 } else { (slope + l1 * weight.signum()).abs() };
            assert!(
                violation <= 1e-6 * (squares[index] + l2).sqrt(),
                "seed {seed}, {options}: weight {index} is off by {violation}"
            );
        }
        let reported = numbers(&engine, "SELECT model.loss, model.converged::INT FROM m").await;
        assert!(
            (reported[0] - objective).abs() < 1e-10 && reported[1] == 1.0,
            "seed {seed}, {options}: {reported:?}, {objective}"
        );
    }
}

/// Large enough for passes that are shared among threads and shuffled in blocks.
#[tokio::test(flavor = "multi_thread")]
async fn threads_and_sorted_rows_reach_the_same_optimum() {
    let mut losses = Vec::new();
    for (threads, order) in [(1, ""), (4, "ORDER BY click, C14")] {
        let sql = format!(
            "CREATE TABLE log AS SELECT * FROM synthetic_clicks(110000) {order};
             SELECT model.loss, model.converged::INT
             FROM (SELECT logreg_train(hash_features(*, {{include: ['C??', 'site*'], numbers: 'category'}}), click, {{l2: 1e-3}}) AS model FROM log)"
        );
        losses.push(numbers(&quiet_engine(threads), &sql).await);
    }
    super::assert_near(&losses[0], &losses[1], 1e-7);
    assert_eq!(losses[0][1], 1.0);
}

/// Plain averaging of four threads' weights would about double the passes.
#[tokio::test(flavor = "multi_thread")]
async fn more_threads_need_hardly_more_passes() {
    let sql = "SELECT model.loss, model.iterations FROM (
                 SELECT logreg_train(hash_features(*, {exclude: ['label'], numbers: 'category', buckets: 16384}), label, {l2: 2e-4}) AS model
                 FROM synthetic_clicks(110000, {shape: 'criteo'}))";
    let (alone, shared) = (numbers(&quiet_engine(1), sql).await, numbers(&quiet_engine(4), sql).await);
    super::assert_near(&alone[..1], &shared[..1], 1e-7);
    assert!(shared[1] <= 1.5 * alone[1], "{alone:?} on one thread, {shared:?} on four");
}
