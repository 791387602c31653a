//! `--mlflow`: records a run on an MLflow tracking server.
//!
//! Nothing is sent until the run has ended, so a server that is slow or down costs it no result.

mod artifacts;
mod metrics;
mod server;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueHint};
use serde_json::{Value, json};
use url::Url;

use super::console::Console;
use super::session::Session;
use super::source::Source;
use super::stop::Stop;
use crate::charts::text::abridged;
use crate::engine::Engine;
use crate::storage::redacted;
use artifacts::{Artifacts, MODEL_FOLDER};
pub use metrics::Metrics;
use metrics::{key, now};
use server::Server;

/// MLflow takes 100 parameters and 1 MB in a request. This many of the longest values fit, however they are escaped.
const ITEMS_PER_REQUEST: usize = 25;
/// In characters. MLflow's limit is 6,000.
const MAX_VALUE: usize = 5_990;

#[derive(Clone, Debug, Args)]
pub struct MlflowArguments {
    /// Record the run on this MLflow server: its variables, one-row results, saved models and report
    #[arg(long, value_name = "URL", value_hint = ValueHint::Url, value_parser = server::address)]
    mlflow: Option<Url>,

    /// The MLflow experiment, which is made if it is missing
    #[arg(long, value_name = "NAME", requires = "mlflow", default_value = "Default")]
    experiment: String,

    /// Also add the last model saved to MLflow's registry, as a new version of this name
    #[arg(long, value_name = "NAME", requires = "mlflow")]
    register_model: Option<String>,
}

pub struct Run {
    url: Url,
    arguments: MlflowArguments,
    scripts: Vec<String>,
    start_time: i64,
    metrics: Metrics,
}

impl MlflowArguments {
    /// Starts gathering metrics, if a server is named.
    pub fn begin(&self, session: &mut Session, sources: &[Source]) -> Option<Run> {
        Some(Run {
            url: self.mlflow.clone()?,
            arguments: self.clone(),
            scripts: sources.iter().filter_map(|source| source.name.clone()).collect(),
            start_time: now(),
            metrics: session.metrics.insert(Metrics::default()).clone(),
        })
    }
}

impl Run {
    /// Fails only at Ctrl-C. Any other trouble is a warning.
    pub fn record(
        self,
        session: &Session,
        ran: &Result<(), Stop>,
        report: Option<&Path>,
    ) -> Result<(), Stop> {
        let status = match ran {
            Ok(()) | Err(Stop::Quit) => "FINISHED",
            Err(Stop::Failed(_)) => "FAILED",
            Err(Stop::Interrupted(_) | Stop::Killed(_)) => "KILLED",
        };
        let (engine, console) = (Arc::clone(&session.engine), Arc::clone(&session.console));
        let (shown, report) = (redacted(self.url.as_str()), report.map(Path::to_owned));
        let sent = session.watch(async move { Ok(self.send(&engine, &console, status, report).await) })?;
        if let Err(error) = sent.unwrap_or_else(|error| Err(io::Error::other(error))) {
            session.console.warning(&format!("the run was not recorded on MLflow at {shown}: {error}"));
        }
        Ok(())
    }

    async fn send(
        &self,
        engine: &Engine,
        console: &Console,
        status: &str,
        report: Option<PathBuf>,
    ) -> io::Result<()> {
        let (end_time, server) = (now(), Server::new(&self.url)?);
        let experiment = server.experiment(&self.arguments.experiment).await?;
        let scripts = self.scripts.join(" ");
        let request = json!({
            "experiment_id": experiment,
            "start_time": self.start_time,
            "tags": [
                {"key": "mlflow.source.name", "value": abridged(&scripts, MAX_VALUE)},
                {"key": "ctrsql.version", "value": env!("CARGO_PKG_VERSION")},
            ],
        });
        let created = server.post("runs/create", request).await?;
        let id = server::text(&created, "/run/info/run_id")?;
        let root = server::text(&created, "/run/info/artifact_uri")?;

        // From here on a part that fails leaves the others to be sent.
        let warn =
            |part: &str, error: io::Error| console.warning(&format!("MLflow did not get {part}: {error}"));
        let parameter = |(name, value): (String, String)| json!({"key": key(&name), "value": abridged(&redacted(&value), MAX_VALUE)});
        let parameters = engine.variable_texts().into_iter().map(parameter).collect();
        for (kind, part, items) in
            [("params", "the parameters", parameters), ("metrics", "the metrics", self.metrics.take())]
        {
            log(&server, id, kind, items).await.unwrap_or_else(|error| warn(part, error));
        }
        let artifacts = Artifacts { server: &server, engine, root, run_id: id };
        if let Some(report) = report.filter(|report| report.is_file()) {
            artifacts.add_report(&report).await.unwrap_or_else(|error| warn("the report", error));
        }
        let has_model = artifacts.add_models(&warn).await;
        if let Some(name) = &self.arguments.register_model {
            let registered = match (status, has_model) {
                ("FINISHED", true) => server.register(name, id, &format!("{root}/{MODEL_FOLDER}")).await,
                ("FINISHED", false) => {
                    Err(io::Error::other("the run has no file of exactly one model; save one with COPY"))
                }
                _ => Err(io::Error::other("the run did not finish")),
            };
            match registered {
                Ok(version) => console.note(&format!("registered version {version} of the model {name}")),
                Err(error) => warn(&format!("a new version of the model {name}"), error),
            }
        }
        let end = json!({"run_id": id, "status": status, "end_time": end_time});
        server
            .post("runs/update", end)
            .await
            .map(drop)
            .unwrap_or_else(|error| warn("the end of the run", error));
        console.note(&format!("recorded on MLflow: {}", server.page(&experiment, id)));
        Ok(())
    }
}

async fn log(server: &Server, run_id: &str, kind: &str, items: Vec<Value>) -> io::Result<()> {
    for items in items.chunks(ITEMS_PER_REQUEST) {
        server.post("runs/log-batch", json!({"run_id": run_id, kind: items})).await?;
    }
    Ok(())
}
