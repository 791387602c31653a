//! `ctrsql init`: a folder with the bundled scripts and samples.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use super::console::Console;
use super::stop::Stop;

/// A file of the project, and where it goes: scripts at the top, and samples under `data`.
macro_rules! bundled {
    (sql $name:literal) => {
        ($name, include_bytes!(concat!("../../sql/", $name)))
    };
    (data $name:literal) => {
        (concat!("data/", $name), include_bytes!(concat!("../../data/", $name)))
    };
}

/// Every file under sql/ and data/.
const FILES: &[(&str, &[u8])] = &[
    bundled!(sql "avazu.sql"),
    bundled!(sql "champion.sql"),
    bundled!(sql "criteo.sql"),
    bundled!(sql "criteo_dense.sql"),
    bundled!(sql "criteo_request.sql"),
    bundled!(sql "evaluate.sql"),
    bundled!(sql "explore.sql"),
    bundled!(sql "history.sql"),
    bundled!(sql "recommend.sql"),
    bundled!(sql "retrain.sql"),
    bundled!(sql "score.sql"),
    bundled!(sql "segments.sql"),
    bundled!(sql "select.sql"),
    bundled!(sql "serve.sql"),
    bundled!(sql "topics.sql"),
    bundled!(sql "train.sql"),
    bundled!(data "README.md"),
    bundled!(data "ads.csv"),
    bundled!(data "avazu_next_day.csv"),
    bundled!(data "avazu_sample.csv"),
    bundled!(data "avazu_sample_model.parquet"),
    bundled!(data "criteo_sample.tsv"),
    bundled!(data "customers.csv"),
    bundled!(data "impressions.csv"),
    bundled!(data "offers.csv"),
    bundled!(data "ratings.csv"),
    bundled!(data "examples/clicks.arff"),
    bundled!(data "examples/clicks.arrow"),
    bundled!(data "examples/clicks.avro"),
    bundled!(data "examples/clicks.ffm"),
    bundled!(data "examples/clicks.jsonl"),
    bundled!(data "examples/clicks.libsvm"),
    bundled!(data "examples/clicks.orc"),
    bundled!(data "examples/clicks.parquet"),
    bundled!(data "clicks_delta/_delta_log/00000000000000000000.json"),
    bundled!(data "clicks_delta/part-0.parquet"),
    bundled!(data "examples/clicks.vw"),
    bundled!(data "examples/report.csv"),
];

/// Writes the files that are missing, and leaves the others as they are.
pub fn run(folder: &Path, console: &Console) -> Result<(), Stop> {
    let mut written = 0;
    for (name, content) in FILES {
        let path = folder.join(name);
        match create(&path, content) {
            Ok(true) => written += 1,
            Ok(false) => console.note(&format!("kept {}, which was there already", path.display())),
            Err(error) => return Err(Stop::Failed(format!("cannot write {}: {error}", path.display()))),
        }
    }
    console.note(&format!(
        "wrote {written} of {} files in {}; to train on the synthetic sample, go there and run: ctrsql -f train.sql",
        FILES.len(),
        folder.display()
    ));
    Ok(())
}

/// Says whether the file is new.
fn create(path: &Path, content: &[u8]) -> io::Result<bool> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    match File::create_new(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        // A second try would keep half a file.
        file => file?.write_all(content).map(|()| true).inspect_err(|_| drop(fs::remove_file(path))),
    }
}
