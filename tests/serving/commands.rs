//! `ctrsql init`, `ctrsql completions` and the help.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::{assert_has, run};

/// The content of each file under `folder`, by its path from `base`.
fn files(folder: &Path, base: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        match path.is_dir() {
            true => found.extend(files(&path, base)),
            false => {
                drop(found.insert(path.strip_prefix(base).unwrap().into(), std::fs::read(&path).unwrap()))
            }
        }
    }
    found
}

#[test]
fn init_writes_every_script_and_sample_and_overwrites_nothing() {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("new/project");
    assert_eq!(run(parent.path(), &["init", "new/project"]).0, 0);
    let mut bundled = files(Path::new("sql"), Path::new("sql"));
    bundled.extend(files(Path::new("data"), Path::new("")));
    let written = files(&folder, &folder);
    assert_eq!(
        Vec::from_iter(written.keys()),
        Vec::from_iter(bundled.keys()),
        "list each in src/cli/init.rs"
    );
    assert!(written == bundled);

    std::fs::write(folder.join("train.sql"), "mine").unwrap();
    std::fs::remove_file(folder.join("score.sql")).unwrap();
    let (status, _, errors) = run(&folder, &["init", "."]);
    assert_eq!(status, 0);
    assert_has(&errors, "kept ./train.sql");
    bundled.insert("train.sql".into(), b"mine".into());
    assert!(files(&folder, &folder) == bundled);

    let (status, _, errors) = run(&folder, &["init", "train.sql"]);
    assert_eq!(status, 1);
    assert_has(&errors, "cannot write train.sql/");
}

#[test]
fn completions_and_help_know_the_commands_and_flags() {
    let calls: [&[&str]; 4] =
        [&["completions", "bash"], &["completions", "zsh"], &["completions", "fish"], &["--help"]];
    for arguments in calls {
        let (status, output, _) = run(Path::new("."), arguments);
        assert_eq!(status, 0);
        ["init", "completions", "memory-limit"].iter().for_each(|word| assert_has(&output, word));
    }
    assert_eq!(run(Path::new("."), &["completions", "cmd"]).0, 2);
    assert_eq!(run(Path::new("."), &["--version"]).1, format!("ctrsql {}\n", env!("CARGO_PKG_VERSION")));
}
