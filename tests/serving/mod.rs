//! The scorer, the server, `ctrsql init` and the scripts that ship a model.

mod any_log;
mod commands;
#[cfg(all(unix, feature = "serve"))]
mod failures;
#[cfg(all(unix, feature = "serve"))]
mod form;
#[cfg(all(unix, feature = "serve"))]
mod http;
mod json;
#[cfg(all(unix, feature = "serve"))]
mod lifecycle;
mod model;
mod python;
#[cfg(all(unix, feature = "serve"))]
mod running;
mod scorer;
mod scripts;

use std::path::Path;
use std::process::{Command, Output};

use ctrsql::Scorer;
use serde_json::Value;

use crate::modelling::quiet_engine;

/// A model `m` of sites a and b, whose click rates are 1/2 and 3/4.
const MODEL: &str = "CREATE TABLE ads AS
    SELECT * FROM (VALUES ('a', 0), ('a', 1), ('b', 0), ('b', 1), ('b', 1), ('b', 1)) AS t(site, click);
    CREATE TABLE m AS SELECT logreg_train(hash_features(site), click, {l2: 0}) AS model FROM ads;";

async fn scorer(script: &str) -> Scorer {
    Scorer::new(quiet_engine(1), script).await.unwrap_or_else(|error| panic!("{script}: {error}"))
}

fn command(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ctrsql"));
    command.args(arguments).current_dir(folder).env_remove("CTRSQL_TOKEN");
    command
}

/// The exit status, standard output and standard error.
fn run(folder: &Path, arguments: &[&str]) -> (i32, String, String) {
    let Output { status, stdout, stderr } = command(folder, arguments).output().unwrap();
    (status.code().unwrap(), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

/// The rows of every result of a run that must succeed with no warning.
fn results(folder: &Path, arguments: &[&str]) -> Vec<Value> {
    let (status, output, errors) = run(folder, &[&["--format", "ndjson"], arguments].concat());
    assert_eq!((status, errors.as_str()), (0, ""), "{arguments:?}");
    serde_json::Deserializer::from_str(&output).into_iter().map(Result::unwrap).collect()
}

fn column(rows: &[Value], key: &str) -> Vec<f64> {
    rows.iter().filter_map(|row| row[key].as_f64()).collect()
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}
