//! The files that a path names: one file, those under a folder, or those that match a glob.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};

use super::input_file::InputFile;
use super::objects;
use super::paths::{WILDCARDS, below, partitions, table_folders};
use crate::storage::{Directory, Journal, ObjectPath, Stores, is_hidden, list_with_journals, local_path};

/// Ends the walk of a folder that links to itself.
const MAX_FOLDER_DEPTH: usize = 32;
/// Bounds the search for a similar name when a file is missing.
const MAX_COMPARED_NAMES: usize = 10_000;
/// The Jaro-Winkler similarity that a name needs to be suggested: about one typo.
const MIN_SIMILARITY: f64 = 0.9;

/// The files in name order. A path that exists is taken literally, whatever characters it has.
///
/// A relative path starts from `folder`, where that is not this process's own.
/// It costs less if the files are among `earlier`.
pub fn list(
    typed: &str,
    folder: Option<&Path>,
    stores: &Stores,
    earlier: &[InputFile],
) -> Result<Vec<InputFile>> {
    if let Some(path) = ObjectPath::parse(typed, stores) {
        return objects::list(typed, path, earlier);
    }
    let cannot_open = |error| exec_datafusion_err!("cannot open '{typed}': {error}");
    let path = local_path(typed).map_err(cannot_open)?;
    let folder = folder.filter(|_| path.is_relative());
    let path = folder.map_or_else(|| path.clone(), |folder| folder.join(&path));
    let ((root, mut paths), journals) = list_with_journals(|| {
        let (root, paths) = find(typed, &path)?;
        // A file that is named outright is read whatever a journal says.
        let folders = table_folders(paths.iter().map(PathBuf::as_path).filter(|file| *file != path));
        let journals =
            folders.into_iter().map(|folder| Journal::all_in(&Directory::Local(folder.to_owned())));
        let journals: Vec<_> = journals.collect::<Result<_, _>>().map_err(cannot_open)?;
        Ok::<_, DataFusionError>(((root, paths), journals.into_iter().flatten().collect()))
    })?;
    let skipped: BTreeSet<_> = journals.iter().flat_map(Journal::skipped_paths).collect();
    paths.retain(|path| !skipped.contains(path));
    if paths.is_empty() {
        return exec_err!(
            "'{typed}' gives no files; check the path (names that start with . or _ are skipped)"
        );
    }
    let open = |path: &PathBuf| {
        let mut file = InputFile::new(path)?;
        file.partitions = partitions(&root, path);
        if let Some(relative) = folder.and_then(|folder| file.name.strip_prefix(folder.to_str()?)) {
            file.name = relative.trim_start_matches(std::path::is_separator).to_owned();
        }
        Ok(file)
    };
    paths.iter().map(open).collect()
}

/// The folder that `key=value` folders are counted from, and the files.
fn find(typed: &str, path: &Path) -> Result<(PathBuf, Vec<PathBuf>)> {
    let (root, matches) = match path.try_exists() {
        Ok(true) => (path.to_owned(), vec![path.to_owned()]),
        _ if typed.contains(WILDCARDS) => expand(path)?,
        Ok(false) => return exec_err!("no file or folder '{typed}'; {}", hint_for_missing(path)),
        Err(error) => return exec_err!("cannot open '{typed}': {error}"),
    };
    let mut paths = Vec::new();
    for path in matches {
        walk(path, 0, &mut paths)?;
    }
    paths.sort();
    paths.dedup();
    Ok((root, paths))
}

/// The folder above the first wildcard, and the matches.
fn expand(pattern: &Path) -> Result<(PathBuf, Vec<PathBuf>)> {
    let is_literal = |folder: &&Path| folder.exists() || !folder.to_string_lossy().contains(WILDCARDS);
    let root = pattern.ancestors().find(is_literal).unwrap_or(Path::new(""));
    let rest = pattern.strip_prefix(root).unwrap_or(pattern);
    let escaped = Path::new(&glob::Pattern::escape(&root.to_string_lossy())).join(rest);
    let shown = pattern.display();
    let matches = glob::glob(&escaped.to_string_lossy())
        .map_err(|error| exec_datafusion_err!("no file '{shown}', and it is not a glob: {}", error.msg))?;
    let mut matches = matches
        .collect::<Result<Vec<_>, _>>()
        .map_err(|error| exec_datafusion_err!("cannot list '{shown}': {error}"))?;
    if !rest.iter().any(is_hidden) {
        matches.retain(|path| !below(root, path).iter().any(is_hidden));
    }
    Ok((root.to_owned(), matches))
}

fn walk(path: PathBuf, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        files.push(path);
        return Ok(());
    }
    if depth == MAX_FOLDER_DEPTH {
        return exec_err!(
            "'{}' is over {MAX_FOLDER_DEPTH} folders deep; look for a link that loops",
            path.display()
        );
    }
    let failed = |error| exec_datafusion_err!("cannot list '{}': {error}", path.display());
    for entry in path.read_dir().map_err(failed)? {
        let entry = entry.map_err(failed)?;
        if !is_hidden(&entry.file_name()) {
            walk(entry.path(), depth + 1, files)?;
        }
    }
    Ok(())
}

fn hint_for_missing(path: &Path) -> String {
    let folder = path.parent().unwrap_or(Path::new(""));
    let wanted = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let neighbours =
        Path::new(".").join(folder).read_dir().into_iter().flatten().flatten().take(MAX_COMPARED_NAMES);
    let similarity = |name: &str| strsim::jaro_winkler(&wanted, &name.to_lowercase());
    let nearest = neighbours
        .filter_map(|entry| entry.file_name().into_string().ok())
        .max_by(|a, b| similarity(a).total_cmp(&similarity(b)))
        .filter(|name| similarity(name) > MIN_SIMILARITY);
    match (nearest, std::env::current_dir()) {
        (Some(name), _) => format!("did you mean '{}'?", folder.join(name).display()),
        (None, Ok(current)) if path.is_relative() => {
            format!("check the path, which starts from {}", current.display())
        }
        _ => "check the path".to_owned(),
    }
}
