//! Parquet files, which DataFusion's own scan decodes.
//!
//! It is given one file at a time, in that file's own schema, so that an error names its file and the files may differ.

mod bytes;
mod calendar;
mod footer;
mod schema;
mod source;
mod thrift;

use std::fmt::Display;
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, exec_err};

use super::files::{InputFile, map_files};
use super::merge::MergedSchema;
use super::options::CommonOptions;
use super::scan::{Dataset, Source};
use crate::monitor::Watch;
pub use footer::Footer;
pub use source::{OpenedFile, ParquetSource};

pub fn detect(files: &[InputFile], common: &CommonOptions, watch: &Watch) -> Result<Dataset> {
    let footers = map_files(files, |file| {
        if watch.is_cancelled() {
            return exec_err!("cancelled");
        }
        // Jobs leave empty files as markers. One that is named as Parquet was cut off.
        if file.size == 0 && files.len() > 1 && !file.name.ends_with(".parquet") {
            return Ok(None);
        }
        let file = file.decompressed()?;
        Ok(Some((Footer::load(&file)?, file)))
    })?;
    let mut merged = MergedSchema::keeping_pandas_index(common.pandas_index);
    for (footer, file) in footers.iter().flatten() {
        merged.add(file, &footer.fields)?;
    }
    let mut added = 0..;
    let source = |found: Option<(Footer, InputFile)>| {
        let (footer, file) = found?;
        let opened =
            Arc::new(OpenedFile { footer, columns: merged.columns_of(added.next()?), deleted: Vec::new() });
        Some(Arc::new(ParquetSource::opened(file, opened)) as Arc<dyn Source>)
    };
    let sources = footers.into_iter().map(source).collect();
    Ok(merged.into_dataset(sources))
}

/// Checks a file that another reader is about to decode.
#[cfg(feature = "delta")]
pub fn check(file: &InputFile) -> Result<()> {
    let metadata = Footer::load(file)?.metadata;
    for group in metadata.row_groups() {
        let chunks = || group.columns().iter().map(|chunk| chunk.byte_range());
        let start = chunks().map(|(start, _)| start).min().unwrap_or_default();
        let stored =
            bytes::read(file, start..chunks().map(|(start, size)| start + size).fold(start, u64::max))?;
        for (offset, size) in chunks() {
            bytes::check_pages(file, &metadata, &stored[(offset - start) as usize..][..size as usize])?;
        }
    }
    Ok(())
}

fn damaged(file: &InputFile, cause: impl Display) -> DataFusionError {
    file.unreadable(format!("the Parquet data is cut off or damaged ({cause}); get the file again"))
}

/// The cause that is given for a panic of the `parquet` crate.
const UNDECODABLE: &str = "it cannot be decoded";
