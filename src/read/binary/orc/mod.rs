//! ORC files, read by stripe.

mod columns;
mod lengths;
mod protobuf;
mod stripe;
mod tail;

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Fields, Schema};
use orc_rust::array_decoder::NaiveStripeDecoder;
use orc_rust::projection::ProjectionMask;
use orc_rust::stripe::StripeMetadata;

use self::tail::Tail;
use super::fault::Fault;
use super::{BinaryFile, Decoded};
use crate::read::files::InputFile;
use crate::read::scan::Scan;

/// The columns in which a transactional table of Hive keeps its inserts and deletes.
const TRANSACTION_COLUMNS: [&str; 6] =
    ["operation", "originalTransaction", "bucket", "rowId", "currentTransaction", "row"];

pub struct OrcFile {
    file: InputFile,
    tail: Tail,
    fields: Fields,
}

impl OrcFile {
    pub fn open(file: &InputFile) -> Result<Self, Fault> {
        let tail = Tail::read(file)?;
        let stored = tail.metadata.root_data_type().children();
        if stored.iter().map(|column| column.name()).eq(TRANSACTION_COLUMNS) {
            let problem = "it is part of a transactional Hive table, whose deleted rows would be read too; export the table from Hive";
            return Err(Fault::Other(problem.to_owned()));
        }
        let fields = stored
            .iter()
            .map(|column| Field::new(column.name(), columns::given_type(column.data_type(), &tail), true));
        Ok(Self { file: file.clone(), fields: fields.collect(), tail })
    }

    fn read_stripe(
        self: Arc<Self>,
        place: &StripeMetadata,
        columns: &[usize],
        batch_rows: usize,
    ) -> Result<Decoded, Fault> {
        let root = self.tail.metadata.root_data_type();
        let numbers = columns.iter().map(|&column| root.children()[column].data_type().column_index());
        let projected = root.project(&ProjectionMask::roots(root, numbers));
        let decoded = projected
            .children()
            .iter()
            .map(|column| Field::new(column.name(), columns::decoded_type(column.data_type()), true));
        let decoded = Arc::new(Schema::new(decoded.collect::<Fields>()));
        let given = Arc::new(Schema::new(self.fields.clone()).project(columns)?);
        let stripe = stripe::read(&self.file, &self.tail, place, &projected)?;
        let decoder = NaiveStripeDecoder::new(stripe, decoded, batch_rows).map_err(Fault::damaged)?;
        Ok(Box::new(decoder.map(move |batch| {
            let batch = batch.map_err(Fault::damaged)?;
            let arrays = batch.columns().iter().zip(given.fields());
            let arrays =
                arrays.map(|(array, field)| columns::convert(array, field.data_type(), self.tail.is_julian));
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            Ok(RecordBatch::try_new_with_options(
                Arc::clone(&given),
                arrays.collect::<Result<_, _>>()?,
                &options,
            )?)
        })))
    }
}

impl BinaryFile for OrcFile {
    fn fields(&self) -> Fields {
        self.fields.clone()
    }

    fn read(self: Arc<Self>, bytes: Range<u64>, columns: Vec<usize>, scan: &Scan) -> Result<Decoded, Fault> {
        let stripes =
            self.tail.metadata.stripe_metadatas().iter().filter(|stripe| bytes.contains(&stripe.offset()));
        let (stripes, batch_rows): (Vec<_>, _) = (stripes.cloned().collect(), scan.batch_rows());
        Ok(Box::new(stripes.into_iter().flat_map(move |stripe| {
            let batches = Arc::clone(&self).read_stripe(&stripe, &columns, batch_rows);
            batches.unwrap_or_else(|fault| Box::new(std::iter::once(Err(fault))))
        })))
    }
}
