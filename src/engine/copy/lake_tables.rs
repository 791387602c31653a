//! Keeps `COPY` out of tables whose files are listed in a log. Their readers would miss a new file, and fail on a
//! removed one.

use std::io;

use crate::storage::Directory;

/// The folder that marks each kind, and its name in messages.
const LOGS: [(&str, &str); 4] = [
    ("_delta_log", "a Delta table"),
    ("metadata", "an Iceberg table"),
    (".hoodie", "a Hudi table"),
    ("_spark_metadata", "the output of a Spark stream"),
];
/// One page of a listing.
const NAMES_LOOKED_AT: usize = 1000;

/// Only Iceberg's folder has a name that others use too.
fn is_log(folder: &str, file: &str) -> bool {
    let is_manifest = file.ends_with(".avro") && (file.starts_with("snap-") || file.ends_with("-m0.avro"));
    folder != "metadata" || file.contains(".metadata.json") || file == "version-hint.text" || is_manifest
}

fn refusal(table: &dyn std::fmt::Display, kind: &str) -> io::Error {
    io::Error::other(format!("'{table}' is {kind}, which COPY cannot change; write to another folder"))
}

/// Fails if `folder` is such a table, or lies in one.
pub fn refuse_around(folder: Directory) -> io::Result<()> {
    let look = |folder: &Directory, (log, kind): (&str, &str)| {
        let files = folder.some_names_in(log, if log == "metadata" { NAMES_LOOKED_AT } else { 1 })?;
        if files.iter().any(|file| is_log(log, file)) { Err(refusal(folder, kind)) } else { Ok(()) }
    };
    let folders: Vec<_> = std::iter::successors(Some(folder), Directory::parent).collect();
    if let [Directory::Local(_), ..] = &folders[..] {
        return folders.iter().try_for_each(|folder| LOGS.into_iter().try_for_each(|log| look(folder, log)));
    }
    std::thread::scope(|scope| {
        let folders = &folders;
        let looks =
            LOGS.map(|log| scope.spawn(move || folders.iter().try_for_each(|folder| look(folder, log))));
        looks
            .into_iter()
            .try_for_each(|look| look.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// Fails if there is one among `names`, the files under `folder`.
pub fn refuse_among(folder: &Directory, names: &[String]) -> io::Result<()> {
    for name in names {
        let parts: Vec<_> = name.split('/').collect();
        for (depth, pair) in parts.windows(2).enumerate() {
            if let Some((_, kind)) = LOGS.iter().find(|(log, _)| *log == pair[0] && is_log(log, pair[1])) {
                return Err(refusal(
                    &format!("{folder}/{}", parts[..depth].join("/")).trim_end_matches('/'),
                    kind,
                ));
            }
        }
    }
    Ok(())
}
