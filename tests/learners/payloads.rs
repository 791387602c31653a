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
    const USES: &str =
        "SELECT predict(model, v), contributions(model, v) FROM log, t; SELECT * FROM feature_importance(t);
        SELECT * FROM model_history(t); SELECT contributions(model, v) FROM (SELECT * FROM log LIMIT 2), t";
    const OF_CLASSES: &str = "SELECT predict_class(model, v) FROM log, t; SELECT * FROM feature_importance(t); SELECT * FROM class_models(t)";
    let calls = learners.iter().map(|(kind, options)| {
        (
            format!("{kind}_train(v, click, {{{options}}})"),
            if options.contains("task") { OF_CLASSES } else { USES },
        )
    });
    alter_and_use(log, calls).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nor_can_clusters_topics_or_factors() {
    let log = "CREATE TABLE log AS SELECT vector({a: value % 5, b: value % 7}) AS v, value % 5 AS a, value % 7 AS b FROM range(30)";
    let of_clusters = "SELECT predict_cluster(model, v) FROM log, t; SELECT * FROM cluster_centers(t)";
    let calls = [
        ("kmeans_train(v, {k: 3, method: 'bisecting'})", of_clusters),
        ("lda_train(v, {k: 2})", "SELECT topics(model, v) FROM log, t; SELECT * FROM topic_terms(t)"),
        (
            "als_train(a, b, a + b, {rank: 2})",
            "SELECT als_predict(model, a, b), recommend(model, a) FROM log, t; SELECT * FROM als_factors(t)",
        ),
    ];
    alter_and_use(log, calls.into_iter().map(|(call, uses)| (call.to_owned(), uses))).await;
}

/// Each trainer's call comes with statements that use its model from the table `t`.
async fn alter_and_use(log: &str, calls: impl Iterator<Item = (String, &str)>) {
    let (engine, mut random) = (quiet_engine(1), fastrand::Rng::with_seed(1));
    rows(&engine, log).await;
    for (kind, sql) in calls {
        let sound = engine.query(&format!("SELECT {kind} FROM log")).await.unwrap();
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
