//! Parquet files, which DataFusion's own scan decodes.
//!
//! It is given one file at a time, in that file's own schema, so that an error names its file and the files may differ.

mod bytes;
mod calendar;
mod footer;
mod schema;
mod source;
mod thrift;

use std::collections::hash_map::Entry;
use std::fmt::Display;
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, exec_err};
use foldhash::HashMap;

use super::files::{InputFile, map_files};
use super::merge::MergedSchema;
use super::options::CommonOptions;
use super::scan::Dataset;
use crate::monitor::Watch;
pub use footer::Footer;
pub use source::{OpenedFile, ParquetSource};
use thrift::EncodedFooter;

/// A footer is decoded here only if its schema is a new one. The others wait for a scan, which may skip their files.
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
        Ok(Some((footer::read(&file)?, file)))
    })?;
    let mut merged = MergedSchema::keeping_pandas_index(common.pandas_index);
    let mut first_of_schema = HashMap::default();
    for (number, (encoded, file)) in footers.iter().flatten().enumerate() {
        let (_, footer) = match first_of_schema.entry(encoded.schema_digest) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert((number, Footer::decode(file, encoded)?)),
        };
        merged.add(file, &footer.fields)?;
    }
    let mut decoded: HashMap<usize, Footer> = first_of_schema.into_values().collect();
    let mut numbers = 0..;
    let source = |found: Option<(EncodedFooter, InputFile)>| {
        let ((encoded, file), number) = (found?, numbers.next()?);
        let (known, columns) = (decoded.remove(&number), merged.columns_of(number));
        let open = move |file: &InputFile| {
            let footer = known.clone().map_or_else(|| Footer::decode(file, &encoded), Ok)?;
            Ok(OpenedFile { footer, columns: columns.clone(), deleted: Vec::new() })
        };
        Some(Arc::new(ParquetSource { file: Arc::new(file), open: Box::new(open), opening_waits: false }) as _)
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
