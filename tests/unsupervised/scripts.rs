//! sql/segments.sql, topics.sql and recommend.sql, through the binary.

use serde_json::Value;

use crate::processes::{ctrsql, succeed};

/// Runs a script, and then a query of the files that it wrote. It must draw `charts` charts, and give no warning.
fn run(script: &str, variables: &[&str], charts: usize, check: &str) -> Vec<Value> {
    let (folder, mut command) = (tempfile::tempdir().unwrap(), ctrsql());
    for name in ["model", "output"] {
        command.args(["--var", &format!("{name}={}/{name}.parquet", folder.path().display())]);
    }
    command.args(variables.iter().flat_map(|variable| ["--var", variable]));
    let (rows, errors) = succeed(command.args(["-f", script, "-c", check]));
    assert_eq!(errors, "");
    let cells = rows.iter().flat_map(|row| row.as_object().unwrap().values());
    assert_eq!(cells.filter(|cell| cell.get("svg").is_some()).count(), charts);
    rows
}

#[test]
fn segments_finds_the_four_of_its_sample() {
    let check = "SELECT count(DISTINCT segment) AS segments, bool_and(segment = predict_cluster(m.model, t.*)) AS agrees
                 FROM $output AS t, $model AS m";
    let rows = run("sql/segments.sql", &["max_k=6"], 3, check);
    assert_eq!(rows[rows.len() - 1], serde_json::json!({"segments": 4, "agrees": true}));
}

#[test]
fn topics_finds_the_five_of_its_sample() {
    let check = "SELECT bool_and(topic_shares = vector_to_array(topics(m.model, text))) AS agrees FROM $output, $model AS m";
    let rows = run("sql/topics.sql", &[], 7, check);
    assert_eq!(rows[rows.len() - 1]["agrees"], true);
    let topics: Vec<&str> = rows.iter().filter_map(|row| row["words"].as_str()).collect();
    for pair in [
        ["hotel", "flights"],
        ["running", "shoes"],
        ["loan", "credit"],
        ["laptop", "phone"],
        ["pizza", "delivery"],
    ] {
        let counts = topics.iter().map(|words| pair.iter().filter(|&word| words.contains(word)).count());
        assert_eq!(counts.filter(|&count| count > 0).collect::<Vec<_>>(), [2], "{topics:?}");
    }
}

#[test]
fn recommend_beats_its_baselines_and_lists_only_new_items() {
    let check = "SELECT count(*) AS listed, count(rating) AS seen
                 FROM $output AS o LEFT JOIN $input ON o.user = user_id AND item = product_id";
    for (implicit, metric, sign) in [("implicit=false", "rmse", -1.0), ("implicit=true", "ndcg", 1.0)] {
        let rows = run("sql/recommend.sql", &[implicit, "rank=4"], 3, check);
        assert_eq!(rows[rows.len() - 1], serde_json::json!({"listed": 2500, "seen": 0}));
        let values =
            rows.iter().filter(|row| row["metric"] == metric).map(|row| row["value"].as_f64().unwrap());
        let [als, baseline] = values.collect::<Vec<_>>()[..] else { panic!("{rows:?}") };
        assert!(sign * (als - baseline) > 0.1 * baseline, "{als} against {baseline}");
    }
}

#[test]
fn the_examples_of_the_pages_run() {
    for page in ["docs/segments.md", "docs/topics.md", "docs/recommendations.md"] {
        let text = std::fs::read_to_string(page).unwrap();
        let script = text.split("```sql\n").nth(1).unwrap().split("```").next().unwrap();
        let (rows, errors) = succeed(ctrsql().args(["-c", script]));
        assert!(rows.len() > 5 && errors.is_empty(), "{page}: {errors}");
    }
}
