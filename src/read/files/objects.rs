//! The objects that a URL names: one, those under a prefix, or those that match a glob.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use glob::{MatchOptions, Pattern};

use super::input_file::InputFile;
use super::paths::{WILDCARDS, partitions, table_folders};
use crate::storage::{
    Directory, JOURNALS, Journal, Object, ObjectPath, is_hidden, list_with_journals, redacted,
};

/// The files in name order. Those of `earlier` that have not changed are not fetched again.
pub fn list(typed: &str, path: io::Result<ObjectPath>, earlier: &[InputFile]) -> Result<Vec<InputFile>> {
    let shown = redacted(typed);
    let failed = |error| exec_datafusion_err!("cannot open '{shown}': {error}");
    let path = path.map_err(failed)?;
    let (root, mut objects) = if path.is_web() {
        match path.web_object().map_err(failed)? {
            Some(object) => (path, vec![object]),
            None => return Ok(vec![InputFile::downloaded(&path)?]),
        }
    } else {
        find(path, typed.ends_with('/')).map_err(failed)?
    };
    if objects.is_empty() {
        return exec_err!(
            "'{shown}' gives no files; check the path (names that start with . or _ are skipped)"
        );
    }
    // Among the files of several paths, those of one are a run.
    let is_same = |run: &&[InputFile]| run.iter().zip(&objects).all(|(file, object)| file.holds(object));
    if let Some(run) = earlier.windows(objects.len()).find(is_same) {
        return Ok(run.to_vec());
    }
    Object::fetch_starts(&mut objects).map_err(failed)?;
    let open = |object: &Object| {
        let mut file = InputFile::of_object(object.clone())?;
        file.partitions = partitions(Path::new(root.key()), Path::new(object.path.key()));
        Ok(file)
    };
    objects.iter().map(open).collect()
}

/// The prefix above the first wildcard, and the objects.
fn find(path: ObjectPath, is_folder: bool) -> io::Result<(ObjectPath, Vec<Object>)> {
    let (object, below) = std::thread::scope(|scope| {
        let object = scope.spawn(|| if is_folder { Ok(None) } else { path.object() });
        let below = data_below(&path, None);
        (object.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)), below)
    });
    // A policy may allow only one of the two requests.
    match (object, below) {
        (Ok(Some(object)), Ok(below)) if object.size > 0 && !below.is_empty() => {
            return Err(io::Error::other(
                "it is both an object and a folder; add / to read the folder, or rename the object",
            ));
        }
        (_, Ok(below)) if !below.is_empty() => return Ok((path, below)),
        (Ok(Some(object)), Ok(_)) => return Ok((path, vec![object])),
        (Ok(Some(object)), Err(error))
            if object.size > 0 || error.kind() == io::ErrorKind::PermissionDenied =>
        {
            return Ok((path, vec![object]));
        }
        (_, Err(error)) => return Err(error),
        (Err(error), _) if !path.key().contains(WILDCARDS) => return Err(error),
        _ => {}
    }
    let Some(wildcard) = path.key().find(WILDCARDS) else { return Ok((path, Vec::new())) };
    let (folder, rest) = path.key().split_at(path.key()[..wildcard].rfind('/').map_or(0, |slash| slash + 1));
    let pattern =
        Pattern::new(rest).map_err(|error| io::Error::other(format!("it is not a glob: {}", error.msg)))?;
    let root = path.with_key(folder)?;
    data_below(&root, Some(&pattern)).map(|objects| (root, objects))
}

/// The listing shows which folders have journals, except for those above it.
fn journals_of(root: &ObjectPath, objects: &[Object]) -> io::Result<Vec<Journal>> {
    let keys = || objects.iter().map(|object| Path::new(object.path.key()));
    let listed = keys().filter_map(|key| key.parent().filter(|folder| folder.ends_with(JOURNALS))?.parent());
    let above = table_folders(keys()).into_iter().filter(|folder| !folder.starts_with(root.key()));
    let mut journals = Vec::new();
    for folder in listed.chain(above).collect::<BTreeSet<_>>() {
        journals.extend(Journal::all_in(&Directory::Bucket(root.with_key(&folder.to_string_lossy())?))?);
    }
    Ok(journals)
}

fn data_below(root: &ObjectPath, pattern: Option<&Pattern>) -> io::Result<Vec<Object>> {
    let (mut objects, journals) = list_with_journals(|| {
        let objects = root.all_objects_below()?;
        journals_of(root, &objects).map(|journals| (objects, journals))
    })?;
    let skipped: BTreeSet<_> = journals.iter().flat_map(Journal::skipped_paths).collect();
    objects.retain(|object| !skipped.contains(Path::new(object.path.key())));
    let wants_hidden = pattern.is_some_and(|pattern| Path::new(pattern.as_str()).iter().any(is_hidden));
    let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
    objects.retain(|object| {
        let below = Path::new(object.path.below(root));
        let matches = |pattern: &Pattern| {
            below
                .ancestors()
                .any(|part| !part.as_os_str().is_empty() && pattern.matches_path_with(part, options))
        };
        // Consoles make an empty object to stand for each folder.
        object.size > 0 && (wants_hidden || !below.iter().any(is_hidden)) && pattern.is_none_or(matches)
    });
    objects.sort_by(|a, b| Path::new(a.path.key()).cmp(Path::new(b.path.key())));
    Ok(objects)
}
