//! The objects that an S3 path names: one, those under a prefix, or those that match a glob.

use std::io;
use std::path::Path;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use glob::{MatchOptions, Pattern};

use super::input_file::InputFile;
use super::paths::{WILDCARDS, is_hidden, partitions};
use crate::storage::{Object, S3Path};

const MAX_OBJECTS: usize = 1_000_000;

/// The files in name order. Those of `earlier` that have not changed are not fetched again.
pub fn list(typed: &str, path: io::Result<S3Path>, earlier: &[InputFile]) -> Result<Vec<InputFile>> {
    let shown = S3Path::redacted(typed);
    let failed = |error| exec_datafusion_err!("cannot open '{shown}': {error}");
    let (root, mut objects) = path.and_then(find).map_err(failed)?;
    if objects.is_empty() {
        return exec_err!(
            "'{shown}' gives no files; check the path (names that start with . or _ are skipped)"
        );
    }
    if objects.len() == earlier.len() && earlier.iter().zip(&objects).all(|(file, object)| file.holds(object))
    {
        return Ok(earlier.to_vec());
    }
    Object::fetch_starts(&mut objects).map_err(failed)?;
    let open = |object: Object| {
        let partitions = partitions(Path::new(root.key()), Path::new(object.path.key()));
        let mut file = InputFile::of_object(object)?;
        file.partitions = partitions;
        Ok(file)
    };
    objects.into_iter().map(open).collect()
}

/// The prefix above the first wildcard, and the objects.
fn find(path: S3Path) -> io::Result<(S3Path, Vec<Object>)> {
    if let Some(object) = path.object()? {
        return Ok((path, vec![object]));
    }
    let (mut root, mut pattern) = (path.clone(), None);
    if let Some(wildcard) = path.key().find(WILDCARDS)
        && path.objects_below(1)?.is_empty()
    {
        let (folder, rest) =
            path.key().split_at(path.key()[..wildcard].rfind('/').map_or(0, |slash| slash + 1));
        let invalid =
            |error: glob::PatternError| io::Error::other(format!("it is not a glob: {}", error.msg));
        (root, pattern) = (path.with_key(folder)?, Some(Pattern::new(rest).map_err(invalid)?));
    }
    let mut objects = root.objects_below(MAX_OBJECTS + 1)?;
    if objects.len() > MAX_OBJECTS {
        return Err(io::Error::other(format!(
            "there are over {MAX_OBJECTS} objects under {root}; name a longer prefix"
        )));
    }
    let wants_hidden =
        pattern.as_ref().is_some_and(|pattern| Path::new(pattern.as_str()).iter().any(is_hidden));
    let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
    objects.retain(|object| {
        let below =
            Path::new(object.path.key().get(root.key().len()..).unwrap_or_default().trim_start_matches('/'));
        let matches = |pattern: &Pattern| {
            below
                .ancestors()
                .any(|part| !part.as_os_str().is_empty() && pattern.matches_path_with(part, options))
        };
        // Consoles make an empty object to stand for each folder.
        object.size > 0
            && (wants_hidden || !below.iter().any(is_hidden))
            && pattern.as_ref().is_none_or(matches)
    });
    objects.sort_by(|a, b| Path::new(a.path.key()).cmp(Path::new(b.path.key())));
    Ok((root, objects))
}
