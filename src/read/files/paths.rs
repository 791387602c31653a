//! The rules for paths that local files and objects share: wildcards and `key=value` folders.

use std::collections::BTreeSet;
use std::path::Path;

pub const WILDCARDS: [char; 3] = ['*', '?', '['];

/// `glob` drops a leading `./` from its matches.
pub fn below<'a>(root: &Path, path: &'a Path) -> &'a Path {
    let root = root.strip_prefix(".").unwrap_or(root);
    let path = path.strip_prefix(".").unwrap_or(path);
    path.strip_prefix(root).unwrap_or(path)
}

/// The folders in which a `COPY` that wrote `files` would keep its journal: their own, and those above any `key=value`.
pub fn table_folders<'a>(files: impl Iterator<Item = &'a Path>) -> BTreeSet<&'a Path> {
    let is_partition =
        |folder: &Path| folder.file_name().is_some_and(|name| name.as_encoded_bytes().contains(&b'='));
    let up = |folder: &&'a Path| folder.parent().filter(|_| is_partition(folder));
    files.flat_map(|file| std::iter::successors(file.parent(), up)).collect()
}

pub fn partitions(root: &Path, file: &Path) -> Vec<(String, Option<String>)> {
    let folders = below(root, file).parent().into_iter().flatten();
    let pairs =
        folders.filter_map(|folder| folder.to_str()?.split_once('=')).filter(|(key, _)| !key.is_empty());
    let value = |text: &str| (!matches!(text, "" | "__HIVE_DEFAULT_PARTITION__")).then(|| unescape(text));
    pairs.map(|(key, text)| (unescape(key), value(text))).collect()
}

fn unescape(text: &str) -> String {
    percent_encoding::percent_decode_str(text).decode_utf8().map_or_else(|_| text.to_owned(), Into::into)
}
