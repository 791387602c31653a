//! sql/select.sql and sql/champion.sql, through the binary. data/README.md says what is planted in their sample.

use std::process::Command;

use serde_json::Value;

use crate::modelling::{assert_near, numbers, quiet_engine, rows};

fn run(script: &str, variables: &[String]) -> Vec<Value> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ctrsql"));
    command
        .args(["--format", "ndjson", "-f", script])
        .args(variables.iter().flat_map(|pair| ["--var", pair]));
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect()
}

fn with<'a>(results: &'a [Value], key: &str) -> Vec<&'a Value> {
    results.iter().filter(|row| row.get(key).is_some()).collect()
}

#[test]
fn select_keeps_one_column_for_each_planted_cause() {
    let results = run("sql/select.sql", &[]);
    let selected: Vec<String> = serde_json::from_value(results.last().unwrap()["selected"].clone()).unwrap();
    let count = |names: &[&str]| selected.iter().filter(|name| names.contains(&name.as_str())).count();
    for cause in
        [&["channel"][..], &["age"], &["discount"], &["income", "monthly_income"], &["region", "sales_zone"]]
    {
        assert_eq!(count(cause), 1, "{selected:?}");
    }
    assert!((1..=2).contains(&count(&["visits", "web_visits", "store_visits"])), "{selected:?}");
    assert_eq!(
        count(&["offer_id", "sent", "shoe_size", "envelope", "currency", "order_value"]),
        0,
        "{selected:?}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn champion_saves_the_best_two_and_measures_them_on_the_newest_rows() {
    let folder = tempfile::tempdir().unwrap();
    let [champion, challenger] =
        ["champion", "challenger"].map(|name| folder.path().join(format!("{name}.parquet")));
    let results =
        run("sql/champion.sql", &[format!("output={}", champion.display()), "max_shift=0.14".to_owned()]);
    let dropped: Vec<_> =
        with(&results, "dropped").iter().map(|row| row["dropped"].as_str().unwrap()).collect();
    assert!(["offer_id", "currency", "order_value"].iter().all(|name| dropped.contains(name)), "{dropped:?}");
    assert!(
        !dropped.contains(&"age") && dropped.contains(&"income") != dropped.contains(&"monthly_income"),
        "{dropped:?}"
    );

    let (ranking, tested) = (with(&results, "stability"), results.last().unwrap());
    let number = |row: &Value, name: &str| row[name].as_f64().unwrap();
    assert_eq!(ranking.len(), 9);
    for row in &ranking {
        assert_eq!(
            row["stability"] == "unstable",
            number(row, "auc_shift").max(number(row, "ks_shift")) > 0.14,
            "{row}"
        );
    }
    let stable = ranking.iter().take_while(|row| row["stability"] == "stable");
    assert!(
        stable.take(2).map(|row| number(row, "validation_log_loss")).is_sorted()
            && tested["is_stable"] == true
    );
    assert!(ranking.iter().any(|row| row["stability"] == "unstable"), "{ranking:?}");
    assert_eq!(
        tested["verdict"] == "the lead could be chance",
        number(tested, "p_value") >= 0.05,
        "{tested}"
    );
    assert_eq!(with(&results, "decile").len(), 20);

    // The sample has 40 rows a day, so its newest fifth is its last 600 rows.
    let engine = quiet_engine(1);
    for ((path, role), ranked) in [(champion, "champion"), (challenger, "challenger")].iter().zip(ranking) {
        let saved = format!("'{}'", path.display());
        assert_eq!(
            rows(&engine, &format!("SELECT learner FROM {saved}")).await,
            [[tested[role].as_str().unwrap()]]
        );
        let sql = format!(
            "SELECT auc(click, predict(model, t.*)) FROM 'data/offers.csv' AS t, {saved} WHERE offer_id > 102400"
        );
        assert_near(&numbers(&engine, &sql).await, &[number(ranked, "later_auc")], 1e-4);
    }
}
