//! A payload that was altered, and given a checksum to match, is refused or scores harmlessly.

use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, AsArray, BinaryViewArray, StructArray};
use xxhash_rust::xxh3::xxh3_64;

use super::QUICK;
use crate::modelling::{quiet_engine, rows, set_table};

#[tokio::test(flavor = "multi_thread")]
async fn an_altered_payload_cannot_panic_or_loop() {
    let log = "CREATE TABLE log AS
               SELECT vector({a: value % 5, b: value % 7}) AS v, value % 5 + value % 7 > 5 AS click FROM range(140)";
    alter(log, &QUICK).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nor_can_the_categories_of_trees() {
    let log = "CREATE VIEW raw AS SELECT value % 5 AS a, value % 7 AS b, value % 5 = 0 OR value % 35 % 2 = 0 AS click FROM range(210);
               CREATE TABLE e AS SELECT one_hot_fit(a, b, {numbers: 'category'}) AS encoder FROM raw;
               CREATE TABLE log AS SELECT one_hot(encoder, a, b) AS v, click FROM raw, e";
    alter(log, &[("gbdt", "trees: 6, min_leaf: 5")]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nor_can_a_model_of_many_classes() {
    let log = "CREATE TABLE log AS SELECT vector({a: value % 5, b: value % 7}) AS v, value % 5 % 3 AS click FROM range(70)";
    let learners = [
        ("naive_bayes", "task: 'multiclass'"),
        ("tree", "task: 'multiclass', min_leaf: 5"),
        ("mlp", "task: 'multiclass', layers: [4], max_iter: 1"),
        ("logreg", "task: 'one_vs_rest', l2: 0.1"),
    ];
    alter(log, &learners).await;
}

async fn alter(log: &str, learners: &[(&str, &str)]) {
    let (engine, mut random) = (quiet_engine(1), fastrand::Rng::with_seed(1));
    rows(&engine, log).await;
    for &(kind, options) in learners {
        let sound =
            engine.query(&format!("SELECT {kind}_train(v, click, {{{options}}}) FROM log")).await.unwrap();
        let (fields, mut columns, _) = sound[0].column(0).as_struct().clone().into_parts();
        let payload = columns.pop().unwrap().as_binary_view().value(0).to_vec();
        let (mut sections, mut rest) = (Vec::new(), &payload[8..payload.len() - 8]);
        while let Some((length, after)) = rest.split_first_chunk() {
            let (section, after) = after.split_at(u64::from_le_bytes(*length) as usize);
            sections.push(section.to_vec());
            rest = after;
        }
        let mut refusals = 0;
        // Each section after the kind and the layout is emptied, halved, and given small numbers.
        for (place, change) in (2..sections.len()).flat_map(|place| (0..4).map(move |change| (place, change)))
        {
            let mut altered = sections.clone();
            let section = &mut altered[place];
            match change {
                0 | 1 => section.truncate(change * section.len() / 2),
                _ => section
                    .as_chunks_mut()
                    .0
                    .iter_mut()
                    .step_by(change)
                    .for_each(|word| *word = random.u32(..9).to_le_bytes()),
            }
            let mut crafted = payload[..8].to_vec();
            for section in altered {
                crafted.extend((section.len() as u64).to_le_bytes().into_iter().chain(section));
            }
            crafted.extend(xxh3_64(&crafted).to_le_bytes());
            let cells = columns
                .iter()
                .cloned()
                .chain([Arc::new(BinaryViewArray::from(vec![&crafted[..]])) as ArrayRef]);
            set_table(
                engine.context(),
                vec![("model", Arc::new(StructArray::new(fields.clone(), cells.collect(), None)))],
                1,
            );
            let sql = "SELECT predict(model, v), contributions(model, v) FROM log, t; SELECT * FROM feature_importance(t); SELECT * FROM model_history(t);
                       SELECT contributions(model, v) FROM (SELECT * FROM log LIMIT 2), t";
            let of_classes = "SELECT predict_class(model, v) FROM log, t; SELECT * FROM feature_importance(t); SELECT * FROM class_models(t)";
            let sql = if options.contains("task") { of_classes } else { sql };
            if let Err(error) = engine.query(sql).await {
                let error = error.to_string();
                assert!(
                    error.contains("the payload is damaged") || error.contains("overflow when"),
                    "{kind}: {error}"
                );
                refusals += 1;
            }
        }
        assert!(refusals >= 5, "{kind}: {refusals}");
    }
}
