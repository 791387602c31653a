//! sql/history.sql, through the binary.

use std::fmt::Write;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

use super::{assert_near, numbers, quiet_engine};

const FEATURES: &str = "user_impressions, user_impressions_last_hour, user_impressions_last_day, user_seconds_since_impression,
    user_clicks, user_click_rate, user_seconds_since_click, item_impressions, item_click_rate, user_item_impressions, user_item_clicks";

#[derive(Clone, Copy)]
struct Impression {
    time: u32,
    user: Option<u32>,
    item: u32,
    click: Option<bool>,
}

/// In no order, with many equal times, and some missing users and labels.
fn impressions() -> Vec<Impression> {
    let mut random = fastrand::Rng::with_seed(1);
    let impression = |_| Impression {
        time: 1800 * random.u32(..100),
        user: Some(random.u32(..9)).filter(|&user| user > 0),
        item: random.u32(..4),
        click: (random.u32(..10) > 0).then(|| random.bool()),
    };
    (0..300).map(impression).collect()
}

fn run(folder: &Path, variables: &[String]) -> Output {
    let output = format!("output={}", folder.join("history.parquet").display());
    let variables = variables.iter().chain([&output]).flat_map(|variable| ["--var", variable]);
    let mut command = Command::new(env!("CARGO_BIN_EXE_ctrsql"));
    command.args(["--format", "ndjson", "-f", "sql/history.sql"]).args(variables).output().unwrap()
}

/// The features of each impression, with -1 for NULL.
async fn features(log: &[Impression], label_delay: u32) -> Vec<Vec<f64>> {
    let folder = tempfile::tempdir().unwrap();
    let mut text = "id,time,user_id,ad_id,click\n".to_owned();
    for (id, Impression { time, user, item, click }) in log.iter().enumerate() {
        let [user, click] =
            [*user, click.map(u32::from)].map(|cell| cell.map_or(String::new(), |cell| cell.to_string()));
        writeln!(text, "{id},{time},{user},{item},{click}").unwrap();
    }
    let input = folder.path().join("log.csv");
    std::fs::write(&input, text).unwrap();
    let output =
        run(folder.path(), &[format!("input={}", input.display()), format!("label_delay={label_delay}")]);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let sql =
        format!("SELECT {FEATURES} FROM '{}' ORDER BY id", folder.path().join("history.parquet").display());
    let cells = numbers(&quiet_engine(1), &sql).await;
    let row = |row: &[f64]| row.iter().map(|&cell| if cell.is_nan() { -1.0 } else { cell }).collect();
    cells.chunks(cells.len() / log.len()).map(row).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn changing_a_later_label_changes_no_feature() {
    const NOW: u32 = 1800 * 50;
    let log = impressions();
    let flip =
        |row: &Impression| Impression { click: row.click.map(|click| click ^ (row.time >= NOW)), ..*row };
    let (before, after) =
        (features(&log, 0).await, features(&log.iter().map(flip).collect::<Vec<_>>(), 0).await);
    assert!(log.iter().any(|row| row.time == NOW) && before != after);
    for (row, _) in log.iter().enumerate().filter(|(_, row)| row.time <= NOW) {
        assert_eq!(before[row], after[row], "row {row}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_features_are_those_of_a_search_of_the_whole_log() {
    const DELAY: u32 = 3600;
    let log = impressions();
    for (now, found) in log.iter().zip(features(&log, DELAY).await) {
        let earlier = |same_user: bool, same_item: bool| {
            let is_alike = move |row: &&Impression| {
                (!same_user || row.user == now.user) && (!same_item || row.item == now.item)
            };
            log.iter()
                .filter(is_alike)
                .filter(|row| row.time < now.time)
                .map(|row| (now.time - row.time, row.click))
        };
        let labels = |user, item| {
            earlier(user, item)
                .filter(|&(age, _)| age >= DELAY)
                .filter_map(|(age, click)| Some((age, click?)))
        };
        let clicks = |user, item| labels(user, item).filter(|&(_, click)| click).map(|(age, _)| age);
        let rate = |user, item| match labels(user, item).count() {
            0 => -1.0,
            known => clicks(user, item).count() as f64 / known as f64,
        };
        let within = |seconds| earlier(true, false).filter(|&(age, _)| age <= seconds).count() as f64;
        let of_user = |feature: f64| now.user.map_or(-1.0, |_| feature);
        let expected = [
            of_user(within(u32::MAX)),
            of_user(within(3600)),
            of_user(within(86_400)),
            of_user(earlier(true, false).map(|(age, _)| age).min().map_or(-1.0, f64::from)),
            of_user(clicks(true, false).count() as f64),
            of_user(rate(true, false)),
            of_user(clicks(true, false).min().map_or(-1.0, f64::from)),
            earlier(false, true).count() as f64,
            rate(false, true),
            of_user(earlier(true, true).count() as f64),
            of_user(clicks(true, true).count() as f64),
        ];
        assert_near(&found, &expected, 1e-12);
    }
}

#[test]
fn the_history_helps_on_the_sample_and_a_bad_time_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let output = run(folder.path(), &[]);
    let result: Value = serde_json::from_slice(&output.stdout).unwrap();
    let is_higher = result["auc_with_history"].as_f64() > result["auc_without_history"].as_f64();
    assert!(is_higher && result["p_value"].as_f64().unwrap() < 0.05, "{result}");
    let errors = String::from_utf8(run(folder.path(), &["time=device".to_owned()]).stderr).unwrap();
    assert!(errors.contains("device holds desktop, which is not a time"), "{errors}");
}
