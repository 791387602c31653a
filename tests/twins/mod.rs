//! Synthetic twins of the real data sets, so that every comparison with a peer runs without `CTRSQL_DATA`.
//!
//! A twin has the name, columns and format of a real file. The Avazu and Criteo logs are excerpts of the samples in
//! `data/`, as `logs.json` lists them, and `generate.py` wrote the others. `figures.py` computes
//! `figures.json` from the same rows with scikit-learn, SciPy, LightGBM and pandas.

use std::io::Write;
use std::path::Path;
use std::sync::{LazyLock, Once};

use flate2::Compression;
use flate2::write::GzEncoder;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// Gives the path of a data file: `real_file` or [`twin_file`].
pub type Files = fn(&str) -> String;

/// The twin of the file that `real_file` gives for this name.
pub fn twin_file(name: &str) -> String {
    static LOGS: LazyLock<Value> = LazyLock::new(|| serde_json::from_str(include_str!("logs.json")).unwrap());
    announce_skipped_tests();
    let path = match LOGS.get(name) {
        Some(excerpt) => {
            let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("twins").join(name);
            Excerpt::deserialize(excerpt).unwrap().write(&path);
            path
        }
        None => std::path::absolute(Path::new("tests/twins/data").join(name)).unwrap(),
    };
    path.to_str().unwrap().to_owned()
}

/// What the peers give on the twins, by its key in `figures.json`.
pub fn figure<T: DeserializeOwned>(key: &str) -> T {
    let figures: Value = serde_json::from_str(include_str!("figures.json")).unwrap();
    T::deserialize(&figures[key]).unwrap_or_else(|error| panic!("{key} in figures.json: {error}"))
}

/// Writes to standard error itself, because the test harness hides what `eprintln!` prints.
fn announce_skipped_tests() {
    static ONCE: Once = Once::new();
    if cfg!(not(real_data)) {
        let note = "\nnote: CTRSQL_DATA is not set, so the tests on real data are SKIPPED; their synthetic twins run\n";
        ONCE.call_once(|| std::io::stderr().write_all(note.as_bytes()).unwrap());
    }
}

#[derive(Deserialize)]
struct Excerpt {
    sample: String,
    rows: (usize, usize),
    #[serde(default)]
    header: bool,
    #[serde(default)]
    unlabelled: bool,
}

impl Excerpt {
    fn write(&self, path: &Path) {
        // Tests run side by side, and a reader notices when its file is replaced.
        static WRITING: std::sync::Mutex<()> = std::sync::Mutex::new(());
        let _writing = WRITING.lock().unwrap();
        let mut bytes = self.text().into_bytes();
        if path.extension().is_some_and(|extension| extension == "gz") {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
            encoder.write_all(&bytes).unwrap();
            bytes = encoder.finish().unwrap();
        }
        if std::fs::read(path).ok().as_ref() != Some(&bytes) {
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, bytes).unwrap();
        }
    }

    fn text(&self) -> String {
        let sample = std::fs::read_to_string(Path::new("data").join(&self.sample)).unwrap();
        let lines: Vec<_> = sample.split_inclusive('\n').collect();
        let (header, rows) = lines.split_at(usize::from(self.header));
        let rows = rows[self.rows.0..self.rows.1].iter();
        let rows = rows.map(|row| if self.unlabelled { row.split_once('\t').unwrap().1 } else { row });
        header.iter().copied().chain(rows).collect()
    }
}
