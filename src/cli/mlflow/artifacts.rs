//! A run's files: the report, and the saved models in MLflow's format for a Python function.

use std::path::Path;
use std::{fs, io};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;
use url::Url;

use super::server::Server;
use crate::dialect::message::user_message;
use crate::engine::Engine;
use crate::model::Model;
use crate::storage::{local_path, redacted};

/// Holds the last file of exactly one model.
pub const MODEL_FOLDER: &str = "model";
const ESCAPED_IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'_').remove(b'-');

pub struct Artifacts<'a> {
    pub server: &'a Server,
    pub engine: &'a Engine,
    /// The run's `artifact_uri`.
    pub root: &'a str,
    pub run_id: &'a str,
}

impl Artifacts<'_> {
    pub async fn add_report(&self, path: &Path) -> io::Result<()> {
        self.put(&file_name(&path.to_string_lossy()), fs::read(path)?).await
    }

    /// Says whether [`MODEL_FOLDER`] was written. Other files of models go in `models`.
    pub async fn add_models(&self, warn: &(dyn Fn(&str, io::Error) + Sync)) -> bool {
        let (mut has_model, mut is_last, mut names) = (false, true, foldhash::HashSet::default());
        for (index, saved) in self.engine.saved_models().iter().enumerate().rev() {
            let added = async {
                let (bytes, is_single) = self.read(saved).await?;
                let mut name = file_name(saved).trim_end_matches(".parquet").to_owned() + ".parquet";
                if is_single && std::mem::take(&mut is_last) {
                    return self.add_python_function(&name, bytes).await.map(|()| has_model = true);
                }
                if !names.insert(name.clone()) {
                    name = format!("{}-{name}", index + 1);
                }
                self.put(&format!("models/{name}"), bytes).await
            };
            if let Err(error) = added.await {
                // An earlier model must not be registered in place of the last.
                is_last = false;
                warn(&format!("the model {}", redacted(saved)), error);
            }
        }
        has_model
    }

    /// What `COPY` wrote to `saved`, as one Parquet file, and whether it holds exactly one model, of a kind that predicts.
    async fn read(&self, saved: &str) -> io::Result<(Vec<u8>, bool)> {
        let (folder, mut path) = (tempfile::tempdir()?, local_path(saved)?);
        if !path.is_file() {
            path = folder.path().join("model.parquet");
            let copy = self.engine.sql("COPY (SELECT * FROM read_parquet($saved)) TO $copy");
            let copy = copy.parameter("saved", saved).parameter("copy", &*path.to_string_lossy());
            copy.collect().await.map_err(|error| io::Error::other(user_message(&error)))?;
        }
        Ok((fs::read(&path)?, Model::load(&path).is_ok_and(|model| model.decoded().is_ok())))
    }

    async fn add_python_function(&self, name: &str, model: Vec<u8>) -> io::Result<()> {
        let version = env!("CARGO_PKG_VERSION");
        // JSON is YAML too.
        let description = json!({
            "artifact_path": MODEL_FOLDER,
            "run_id": self.run_id,
            "flavors": {
                "python_function": {"loader_module": "ctrsql.mlflow", "data": name},
                "ctrsql": {"ctrsql_version": version, "data": name},
            },
        });
        let files = [
            (name, model),
            ("requirements.txt", format!("ctrsql>={version}\n").into_bytes()),
            ("MLmodel", format!("{description:#}\n").into_bytes()),
        ];
        for (name, bytes) in files {
            self.put(&format!("{MODEL_FOLDER}/{name}"), bytes).await?;
        }
        Ok(())
    }

    async fn put(&self, path: &str, bytes: Vec<u8>) -> io::Result<()> {
        let root = self.root.trim_end_matches('/');
        let url = Url::parse(root).ok();
        let folder = match url.as_ref().map(|url| (url.scheme(), url)) {
            Some(("mlflow-artifacts", url)) => {
                self.server.below(&format!("api/2.0/mlflow-artifacts/artifacts{}", url.path()))
            }
            Some(("http" | "https", _)) => root.to_owned(),
            Some(("s3" | "gs" | "abfss" | "wasbs", _)) => {
                return self.engine.write_bytes(&format!("{root}/{path}"), &bytes);
            }
            None | Some(("file", _)) if self.server.is_on_this_machine() => {
                return self.engine.write_bytes(&local_path(root)?.join(path).to_string_lossy(), &bytes);
            }
            _ => {
                return Err(io::Error::other(format!(
                    "its artifacts are in {}, which cannot be written from here; start it with --serve-artifacts",
                    redacted(root)
                )));
            }
        };
        let url = format!("{folder}/{}", utf8_percent_encode(path, ESCAPED_IN_PATH));
        self.server.send("PUT", &url, bytes).await.map(drop)
    }
}

/// The last part of `path`, in characters that every store of artifacts takes.
fn file_name(path: &str) -> String {
    let name = path.split(std::path::is_separator).rfind(|part| !part.is_empty()).unwrap_or_default();
    super::metrics::key(name)
}
