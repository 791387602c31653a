//! Paths of this machine's own files.

use std::io;
use std::path::PathBuf;

/// The path that a user means by text that names no object. `~/` is the home folder.
pub fn local_path(typed: &str) -> io::Result<PathBuf> {
    if let Some(rest) = typed.strip_prefix("~/").or((typed == "~").then_some("")) {
        let home = std::env::home_dir().filter(|home| home.is_absolute());
        let home = home.ok_or_else(|| io::Error::other("there is no home folder; set HOME"))?;
        return Ok(home.join(rest.trim_start_matches('/')));
    }
    let Some(literal) = typed.strip_prefix("file://") else { return Ok(typed.into()) };
    // People write such a URL with and without percent-encoding.
    let decoded = url::Url::parse(typed).ok().filter(|url| url.query().is_none() && url.fragment().is_none());
    let decoded = decoded.and_then(|url| url.to_file_path().ok());
    Ok(decoded.filter(|_| !std::fs::exists(literal).unwrap_or(false)).unwrap_or_else(|| literal.into()))
}
