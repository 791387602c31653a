//! `COPY` to a folder. All the files are written to a hidden or temporary folder first, and then published together.

use std::path::Path;
use std::{fs, io};

use datafusion::common::{Result, plan_err};
use datafusion::datasource::file_format::file_type_to_format;
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::CopyTo;

use super::keys::Keys;
use super::mode::{FolderWrite, Mode};
use super::partitioner::{self, Output};
use super::staging::hidden_folder;
use super::target::Target;
use super::{cannot_write, explain_failure};
use crate::engine::execution::start;
use crate::monitor::Watch;
use crate::storage::{Directory, StagedFile, replace_files, sync, unique_id};

const KEEP_KEYS: &str = "execution.keep_partition_by_columns";

pub async fn write(
    state: &SessionState,
    copy: CopyTo,
    target: Target,
    mode: Mode,
    watch: &Watch,
) -> Result<u64> {
    let failed = |error| cannot_write(&copy.output_url, error);
    let keys = Keys::new(copy.input.schema().as_arrow(), &copy.partition_by)?;
    let columns = stored_columns(state, &copy, &keys)?;
    let format = file_type_to_format(&copy.file_type)?.create(state, &copy.options)?;
    let compressed = format.compression_type().and_then(|codec| format.get_ext_with_compression(&codec).ok());
    let extension = compressed.unwrap_or_else(|| format.get_ext());

    let plan =
        FolderWrite { folder: target.into_folder().map_err(failed)?, mode, keys, format: format.get_ext() };
    plan.check().map_err(failed)?;
    // A rename cannot leave its file system.
    let staging = hidden_folder(&match &plan.folder {
        Directory::Local(path) if path.is_dir() => path.clone(),
        Directory::Local(path) => path.parent().unwrap_or(path).to_owned(),
        Directory::Bucket(_) => std::env::temp_dir(),
    });
    let staging = staging.map_err(failed)?;
    let is_kept = matches!(plan.folder, Directory::Local(_));
    let output =
        Output { state, format: &*format, keys: &plan.keys, columns, staging: staging.path(), is_kept };
    let written = partitioner::write(output, start(state, copy.input.as_ref().clone()).await?).await;
    let written = written.map_err(|error| explain_failure(&copy.output_url, error))?;

    let id = unique_id();
    let staged = |(number, folder): (usize, &String)| StagedFile {
        path: staging.path().join(number.to_string()),
        name: format!("{folder}/part-{number:05}-{id}.{extension}").trim_start_matches('/').to_owned(),
    };
    let mut files: Vec<_> = written.folders.iter().enumerate().map(staged).collect();
    if !rename_as_new(&plan.folder, staging.path(), &mut files, watch).map_err(failed)? {
        let old = plan.make_room(&written.folders.iter().map(String::as_str).collect()).map_err(failed)?;
        replace_files(&plan.folder, &id, &files, &old, watch).map_err(failed)?;
        if written.rows == 0 && !old.is_empty() {
            watch.monitor.warn("COPY: the query gave no rows, so the folder now has none");
        }
    }
    for key in written.empty_keys {
        watch.monitor.warn(&format!(
            "COPY: the key {key} has empty text, which is written as Hive does and will be read as NULL"
        ));
    }
    Ok(written.rows)
}

fn stored_columns(state: &SessionState, copy: &CopyTo, keys: &Keys) -> Result<Vec<usize>> {
    let keeps_keys = match copy.options.get(KEEP_KEYS).map(|value| (value.trim().parse(), value)) {
        None => state.config_options().execution.keep_partition_by_columns,
        Some((Ok(keeps_keys), _)) => keeps_keys,
        Some((Err(_), value)) => return plan_err!("COPY: {KEEP_KEYS} must be true or false, not '{value}'"),
    };
    let all = 0..copy.input.schema().fields().len();
    let columns: Vec<_> = all.filter(|column| keeps_keys || !keys.columns.contains(column)).collect();
    if columns.is_empty() {
        return plan_err!("COPY: PARTITIONED BY leaves no column for the files; select one more");
    }
    Ok(columns)
}

/// Publishes a local folder that is not there yet with one rename, and says whether it did.
fn rename_as_new(
    folder: &Directory,
    staging: &Path,
    files: &mut [StagedFile],
    watch: &Watch,
) -> io::Result<bool> {
    let Directory::Local(target) = folder else { return Ok(false) };
    if target.exists() {
        return Ok(false);
    }
    let whole = staging.join("folder");
    fs::create_dir(&whole)?;
    Directory::Local(whole.clone()).add(files, watch)?;
    files.iter_mut().for_each(|file| file.path = whole.join(&file.name));
    match fs::rename(&whole, target) {
        // Another write has made it meanwhile.
        Err(_) if target.is_dir() => Ok(false),
        renamed => renamed.and_then(|()| sync(target.parent().unwrap_or(target))).map(|()| true),
    }
}
