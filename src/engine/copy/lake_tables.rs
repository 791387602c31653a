//! Keeps `COPY` out of tables whose files are listed in a log. Their readers would miss a new file, and fail on a
//! removed one.

use std::io;

use crate::storage::{Directory, LOG_NAMES_LOOKED_AT, TableFormat};

fn refusal(table: &dyn std::fmt::Display, format: TableFormat) -> io::Error {
    let kind = match format {
        TableFormat::SparkStream => "the output of a Spark stream".to_owned(),
        TableFormat::Iceberg => "an Iceberg table".to_owned(),
        _ => format!("a {} table", format.name()),
    };
    io::Error::other(format!("'{table}' is {kind}, which COPY cannot change; write to another folder"))
}

/// Fails if `folder` is such a table, or lies in one.
pub fn refuse_around(folder: Directory) -> io::Result<()> {
    let look = |folder: &Directory, format: TableFormat| {
        let count = if format == TableFormat::Iceberg { LOG_NAMES_LOOKED_AT } else { 1 };
        let files = folder.some_names_in(format.log_folder(), count)?;
        if files.iter().any(|file| format.is_log_file(file)) { Err(refusal(folder, format)) } else { Ok(()) }
    };
    let folders: Vec<_> = std::iter::successors(Some(folder), Directory::parent).collect();
    if let [Directory::Local(_), ..] = &folders[..] {
        return folders
            .iter()
            .try_for_each(|folder| TableFormat::ALL.into_iter().try_for_each(|format| look(folder, format)));
    }
    std::thread::scope(|scope| {
        let folders = &folders;
        let looks = TableFormat::ALL
            .map(|format| scope.spawn(move || folders.iter().try_for_each(|folder| look(folder, format))));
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
            let is_log = |format: &TableFormat| format.log_folder() == pair[0] && format.is_log_file(pair[1]);
            if let Some(format) = TableFormat::ALL.into_iter().find(is_log) {
                return Err(refusal(
                    &format!("{folder}/{}", parts[..depth].join("/")).trim_end_matches('/'),
                    format,
                ));
            }
        }
    }
    Ok(())
}
