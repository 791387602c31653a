//! The formats that bring their own types and are decoded by another crate: Arrow, Avro and ORC.
//!
//! Those crates allocate whatever a file's lengths ask for, so each format here checks the lengths first.

mod arrow;
#[cfg(feature = "avro")]
mod avro;
mod children;
mod fault;
#[cfg(feature = "orc")]
mod orc;
mod unions;
#[cfg(any(feature = "avro", feature = "orc"))]
mod varint;

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Fields, Schema};
use datafusion::common::{Result, exec_err};
use futures::{StreamExt, stream};

use self::fault::{Fault, guarded};
use super::files::{InputFile, map_files};
use super::format::Format;
use super::merge::{FileColumns, MergedSchema};
use super::scan::{Batches, Dataset, Piece, Scan, Source};

type Decoded = Box<dyn Iterator<Item = Result<RecordBatch, Fault>> + Send>;

/// An open file of one of the formats.
trait BinaryFile: Send + Sync {
    fn fields(&self) -> Fields;

    /// Whether [`Self::read`] can take less than the whole file.
    fn is_splittable(&self) -> bool {
        true
    }

    /// The `columns`, which rise, of the blocks of rows that start within `bytes`. A batch may have any length.
    fn read(self: Arc<Self>, bytes: Range<u64>, columns: Vec<usize>, scan: &Scan) -> Result<Decoded, Fault>;
}

fn open(format: Format, file: &InputFile) -> Result<Arc<dyn BinaryFile>, Fault> {
    Ok(match format {
        Format::Arrow => Arc::new(arrow::ArrowFile::open(file)?),
        #[cfg(feature = "avro")]
        Format::Avro => Arc::new(avro::AvroFile::open(file)?),
        #[cfg(feature = "orc")]
        Format::Orc => Arc::new(orc::OrcFile::open(file)?),
        _ => {
            let (name, feature) = (format.name(), format.name().to_lowercase());
            return Err(Fault::Other(format!(
                "it is {name}; build ctrsql with the Cargo feature `{feature}`"
            )));
        }
    })
}

fn table_fields(content: &dyn BinaryFile) -> Fields {
    content.fields().iter().map(|field| unions::without_unions(field)).collect()
}

pub fn detect(format: Format, files: &[InputFile]) -> Result<Dataset> {
    let opened = map_files(files, |file| {
        let file = file.decompressed()?;
        let content = (file.size > 0).then(|| guarded(format, &file, || open(format, &file))).transpose()?;
        Ok(content.map(|content| (file, content)))
    })?;
    let mut merged = MergedSchema::default();
    for (file, content) in opened.iter().flatten() {
        merged.add(file, &table_fields(&**content))?;
    }
    // Hive leaves a file of no bytes for a bucket with no rows, but so does a copy that failed.
    let empty: Vec<_> =
        files.iter().zip(&opened).filter(|(_, opened)| opened.is_none()).map(|(file, _)| file).collect();
    if empty.len() == files.len() {
        return exec_err!("'{}' is empty; get the file again", files[0].name);
    }
    let mut number = 0;
    let mut source = |(file, content)| {
        number += 1;
        Arc::new(BinarySource { format, file, content, columns: merged.columns_of(number - 1) })
            as Arc<dyn Source>
    };
    let sources = opened.into_iter().map(|opened| opened.map(&mut source)).collect();
    let mut dataset = merged.into_dataset(sources);
    dataset.notes.extend(empty.first().map(|first| {
        format!(
            "{} of {} files have no bytes, and give no rows; the first is '{}'",
            empty.len(),
            files.len(),
            first.name
        )
    }));
    Ok(dataset)
}

struct BinarySource {
    format: Format,
    file: InputFile,
    content: Arc<dyn BinaryFile>,
    columns: FileColumns,
}

impl Source for BinarySource {
    fn pieces(self: Arc<Self>, scan: &Arc<Scan>, threads: usize) -> Result<Vec<Piece>> {
        let count = if scan.needs_whole_files || !self.content.is_splittable() { 1 } else { threads as u64 };
        let step = self.file.size.div_ceil(count);
        let piece = |number: u64| {
            let bytes = (number * step).min(self.file.size)..((number + 1) * step).min(self.file.size);
            let (source, scan, stored_bytes) = (Arc::clone(&self), Arc::clone(scan), bytes.end - bytes.start);
            let open = move || Arc::clone(&source).read(bytes.clone(), Arc::clone(&scan));
            Piece { stored_bytes, open: Box::new(open) }
        };
        Ok((0..count).map(piece).collect())
    }
}

impl BinarySource {
    fn read(self: Arc<Self>, bytes: Range<u64>, scan: Arc<Scan>) -> Result<Batches> {
        let (wanted, stored_bytes) = (self.columns.wanted(&scan), bytes.end - bytes.start);
        let start = || Arc::clone(&self.content).read(bytes, wanted.clone(), &scan);
        let mut decoded = Some(guarded(self.format, &self.file, start)?);
        let fields = table_fields(&*self.content);
        let mut rest = None::<RecordBatch>;
        let mut next = move || {
            if rest.as_ref().is_none_or(|rest| rest.num_rows() == 0) {
                // A decoder that has failed is not asked again.
                let Some(mut batches) = decoded.take() else { return Ok(None) };
                rest = guarded(self.format, &self.file, || {
                    batches.next().map(|batch| without_unions(batch?, &fields, &wanted)).transpose()
                })?;
                decoded = Some(batches);
            }
            let Some(whole) = &mut rest else {
                scan.monitor.report(|progress| progress.bytes_read += stored_bytes);
                return Ok(None);
            };
            let rows = whole.num_rows().min(scan.batch_rows());
            let batch = whole.slice(0, rows);
            *whole = whole.slice(rows, whole.num_rows() - rows);
            guarded(self.format, &self.file, || Ok(self.columns.conform(&batch, &wanted, &scan)))?.map(Some)
        };
        Ok(stream::iter(std::iter::from_fn(move || next().transpose())).boxed())
    }
}

/// `batch` has the `wanted` ones of `fields`.
fn without_unions(batch: RecordBatch, fields: &Fields, wanted: &[usize]) -> Result<RecordBatch, Fault> {
    let columns = batch.columns().iter().zip(wanted);
    let columns = columns.map(|(column, &position)| unions::convert(column, fields[position].data_type()));
    let columns: Vec<_> = columns.collect::<Result<_, _>>()?;
    let fields: Fields =
        columns.iter().map(|column| Field::new("", column.data_type().clone(), true)).collect();
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options)?)
}
