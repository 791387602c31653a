//! The rules for paths that local files and objects share: wildcards, hidden names and `key=value` folders.

use std::path::Path;

pub const WILDCARDS: [char; 3] = ['*', '?', '['];

/// `glob` drops a leading `./` from its matches.
pub fn below<'a>(root: &Path, path: &'a Path) -> &'a Path {
    let root = root.strip_prefix(".").unwrap_or(root);
    let path = path.strip_prefix(".").unwrap_or(path);
    path.strip_prefix(root).unwrap_or(path)
}

/// Spark's rule, which skips `_SUCCESS`, `_temporary` and `.crc` files, and the copies that Hadoop has not finished.
pub fn is_hidden(name: &std::ffi::OsStr) -> bool {
    let name = name.to_string_lossy();
    name.starts_with('.') || (name.starts_with('_') && !name.contains('=')) || name.ends_with("._COPYING_")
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
