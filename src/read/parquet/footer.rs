//! Reads a file's footer, checks it, and repairs what some writers get wrong.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Fields, SchemaRef};
use datafusion::common::Result;
use datafusion::parquet::basic::{SortOrder, Type as PhysicalType};
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData,
};
use datafusion::parquet::file::statistics::Statistics;

use super::calendar::LegacyCalendar;
use super::thrift::{EncodedFooter, checked_footer};
use super::{UNDECODABLE, bytes, damaged, schema};
use crate::read::files::InputFile;
use crate::read::panics::catching_panics;

const MAGIC: &[u8] = b"PAR1";
const ENCRYPTED_MAGIC: &[u8] = b"PARE";
/// The footer's length in 4 bytes, and the magic.
const TRAILER_BYTES: u64 = 8;
/// Most footers fit in this much of a file's end, so one request is enough.
const REMOTE_TAIL_BYTES: u64 = 64 << 10;
/// The limit of Thrift's own readers.
const MAX_FOOTER_BYTES: u64 = 100 << 20;

#[derive(Clone)]
pub struct Footer {
    pub(super) metadata: Arc<ParquetMetaData>,
    /// The types that the decoder is asked for.
    pub(super) schema: SchemaRef,
    /// The same, with UUIDs marked.
    pub fields: Fields,
    pub(super) calendar: LegacyCalendar,
}

impl Footer {
    #[cfg(feature = "delta")]
    pub fn load(file: &InputFile) -> Result<Self> {
        Self::decode(file, &read(file)?)
    }

    pub(super) fn decode(file: &InputFile, encoded: &EncodedFooter) -> Result<Self> {
        let decode = || -> ParquetResult<Self> {
            let metadata = repaired(ParquetMetaDataReader::decode_metadata(&encoded.bytes)?, file.size)?;
            let (schema, fields) = schema::arrow_schema(metadata.file_metadata())?;
            let calendar = LegacyCalendar::of(metadata.file_metadata());
            Ok(Self { metadata: Arc::new(metadata), schema, fields, calendar })
        };
        catching_panics(decode)
            .ok_or_else(|| damaged(file, UNDECODABLE))?
            .map_err(|error| damaged(file, error))
    }

    #[cfg(feature = "delta")]
    pub fn rows(&self) -> u64 {
        self.metadata.file_metadata().num_rows().cast_unsigned()
    }
}

/// The value of a key that the writer put in the footer.
pub fn property<'a>(file: &'a FileMetaData, key: &str) -> Option<&'a str> {
    let found = file.key_value_metadata()?.iter().find(|pair| pair.key == key)?;
    Some(found.value.as_deref().unwrap_or_default())
}

pub fn read(file: &InputFile) -> Result<EncodedFooter> {
    checked_footer(&stored_footer(file)?).map_err(|cause| damaged(file, cause))
}

fn stored_footer(file: &InputFile) -> Result<::bytes::Bytes> {
    let tail_bytes = if file.needs_requests() { REMOTE_TAIL_BYTES } else { TRAILER_BYTES };
    let tail = bytes::read(file, file.size.saturating_sub(tail_bytes)..file.size)?;
    let length =
        match tail.split_last_chunk::<4>().and_then(|(rest, magic)| Some((rest.last_chunk()?, magic))) {
            Some((length, magic)) if magic == MAGIC => u64::from(u32::from_le_bytes(*length)),
            Some((_, magic)) if magic == ENCRYPTED_MAGIC => {
                return Err(file.unreadable("it is an encrypted Parquet file; decrypt it first"));
            }
            _ => return Err(damaged(file, "it does not end with a footer")),
        };
    let end = file.size - TRAILER_BYTES;
    if length > end.min(MAX_FOOTER_BYTES) {
        return Err(damaged(file, format!("its footer claims {length} bytes")));
    }
    match tail.len().checked_sub((length + TRAILER_BYTES) as usize) {
        Some(start) => Ok(tail.slice(start..start + length as usize)),
        None => bytes::read(file, end - length..end),
    }
}

/// Some writers leave the file's count of rows at 0, so it is taken from the row groups.
fn repaired(metadata: ParquetMetaData, file_size: u64) -> ParquetResult<ParquetMetaData> {
    let file = metadata.file_metadata().clone();
    let mut groups = metadata.into_builder().take_row_groups();
    groups.retain(|group| group.num_rows() != 0);
    let mut rows: i64 = 0;
    for group in &mut groups {
        for chunk in group.columns_mut() {
            repair_chunk(chunk)?;
        }
        let sum = rows.checked_add(group.num_rows()).filter(|_| is_consistent(group, file_size));
        rows = sum.ok_or_else(|| ParquetError::General("a row group has impossible sizes".to_owned()))?;
    }
    if file.num_rows() > rows {
        return Err(ParquetError::General("its row groups lack rows".to_owned()));
    }
    let (columns, properties) = match schema::with_distinct_names(file.schema_descr())? {
        // The Arrow schema among the properties has the old names.
        Some(renamed) => (renamed, None),
        None => (file.schema_descr_ptr(), file.key_value_metadata().cloned()),
    };
    let (writer, orders) = (file.created_by().map(str::to_owned), file.column_orders().cloned());
    Ok(ParquetMetaData::new(
        FileMetaData::new(file.version(), rows, writer, properties, columns, orders),
        groups,
    ))
}

fn is_consistent(group: &RowGroupMetaData, file_size: u64) -> bool {
    let fits = |chunk: &ColumnChunkMetaData| {
        let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
        let end = u64::try_from(start).ok().zip(u64::try_from(chunk.compressed_size()).ok());
        let is_repeated = chunk.column_descr().max_rep_level() > 0;
        end.is_some_and(|(start, size)| start + size <= file_size)
            && (chunk.num_values() == group.num_rows()
                || is_repeated && chunk.num_values() > group.num_rows())
    };
    group.num_rows() > 0 && group.num_columns() > 0 && group.columns().iter().all(fits)
}

fn repair_chunk(chunk: &mut ColumnChunkMetaData) -> ParquetResult<()> {
    // Some writers give 0 for no dictionary. A real one lies after the magic and before the data.
    let has_false_dictionary =
        chunk.dictionary_page_offset().is_some_and(|offset| offset <= 0 || offset > chunk.data_page_offset());
    let has_false_statistics = chunk.statistics().is_some_and(|statistics| !is_reliable(statistics, chunk));
    if has_false_dictionary {
        *chunk = chunk.clone().into_builder().set_dictionary_page_offset(None).build()?;
    }
    if has_false_statistics {
        *chunk = chunk.clone().into_builder().clear_statistics().build()?;
    }
    Ok(())
}

/// DataFusion takes a missing count of NULLs for 0, and trusts the bounds of old writers, which compared signed bytes.
fn is_reliable(statistics: &Statistics, chunk: &ColumnChunkMetaData) -> bool {
    let is_bytes =
        matches!(chunk.column_type(), PhysicalType::BYTE_ARRAY | PhysicalType::FIXED_LEN_BYTE_ARRAY);
    let is_misordered = statistics.is_min_max_deprecated()
        && statistics.min_bytes_opt().is_some()
        && (is_bytes || chunk.column_descr().sort_order() != SortOrder::SIGNED);
    let has_nan = match statistics {
        Statistics::Float(bounds) => bounds.min_opt().into_iter().chain(bounds.max_opt()).any(|x| x.is_nan()),
        Statistics::Double(bounds) => {
            bounds.min_opt().into_iter().chain(bounds.max_opt()).any(|x| x.is_nan())
        }
        _ => false,
    };
    let lacks_null_count = statistics.null_count_opt().is_none() && chunk.column_descr().max_def_level() > 0;
    !(is_misordered || has_nan || lacks_null_count)
}
