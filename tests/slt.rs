//! Runs the sqllogictest files in `tests/slt`. In them, `__TMP__` stands for an empty folder.

use ctrsql::Engine;
use ctrsql::datafusion::error::DataFusionError;
use futures::future::BoxFuture;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use crate::support::cells;

struct Database {
    engine: Engine,
    folder: tempfile::TempDir,
}

type Answer<'a> = BoxFuture<'a, Result<DBOutput<DefaultColumnType>, DataFusionError>>;

impl Database {
    fn answer<'a>(&'a self, sql: &'a str) -> Answer<'a> {
        Box::pin(async move {
            let sql = sql.replace("__TMP__", self.folder.path().to_str().unwrap());
            let mut rows = cells(&self.engine.query(&sql).await?);
            for cell in rows.iter_mut().flatten().filter(|cell| cell.is_empty()) {
                *cell = "(empty)".to_owned();
            }
            let types = vec![DefaultColumnType::Any; rows.first().map_or(0, Vec::len)];
            Ok(DBOutput::Rows { types, rows })
        })
    }
}

impl AsyncDB for Database {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    // By hand, for the reason in src/provider.rs.
    fn run<'own: 'future, 'sql: 'future, 'future>(&'own mut self, sql: &'sql str) -> Answer<'future> {
        self.answer(sql)
    }

    fn shutdown<'own: 'future, 'future>(&'own mut self) -> BoxFuture<'future, ()> {
        Box::pin(std::future::ready(()))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_file_passes() {
    // `SLT=hash` runs only the files with that word in their names.
    let pattern = format!("tests/slt/*{}*.slt", std::env::var("SLT").unwrap_or_default()).replace("**", "*");
    let files: Vec<_> = glob::glob(&pattern).unwrap().map(Result::unwrap).collect();
    assert!(!files.is_empty(), "no file matches {pattern}");
    let mut failures = Vec::new();
    for file in files {
        let mut runner =
            Runner::new(|| async { Ok(Database { engine: Engine::new()?, folder: tempfile::tempdir()? }) });
        for record in sqllogictest::parse_file(&file).unwrap() {
            if let Err(error) = runner.run_async(record).await {
                failures.push(error.display(false).to_string());
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
