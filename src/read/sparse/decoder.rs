//! Turns lines of labels and features into batches.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayBuilder, ArrayRef, Float64Builder, Int32Builder, Int64Builder, ListBuilder, RecordBatch,
    StringViewBuilder,
};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::Result;

use super::{Example, SparseOptions};
use crate::read::scan::Scan;
use crate::read::text::lines::first_line;
use crate::read::text::{Decoder, RowError, SkippedRows};
use crate::values::{VectorBuilder, WrittenLayout, vector_type};

#[derive(Clone, Copy, PartialEq)]
pub enum Column {
    Label,
    Features,
    Query,
    Fields,
    Weight,
    Base,
    Tag,
}

impl Column {
    pub fn field(self) -> Field {
        let (name, data_type) = match self {
            Self::Label => ("label", DataType::Float64),
            Self::Features => ("features", vector_type()),
            Self::Query => ("qid", DataType::Int64),
            Self::Fields => ("fields", DataType::new_list(DataType::Int32, true)),
            Self::Weight => ("weight", DataType::Float64),
            Self::Base => ("base", DataType::Float64),
            Self::Tag => ("tag", DataType::Utf8View),
        };
        Field::new(name, data_type, true)
    }
}

/// The values so far of one column.
enum Builder {
    Numbers(Float64Builder, fn(&Example) -> Option<f64>),
    Features(Box<VectorBuilder>),
    Queries(Int64Builder),
    Fields(ListBuilder<Int32Builder>),
    Tags(Box<StringViewBuilder>),
}

impl Builder {
    fn new(column: Column, size: u32) -> Self {
        match column {
            Column::Label => Self::Numbers(Float64Builder::new(), |example| example.label),
            Column::Weight => Self::Numbers(Float64Builder::new(), |example| Some(example.weight)),
            Column::Base => Self::Numbers(Float64Builder::new(), |example| example.base),
            Column::Query => Self::Queries(Int64Builder::new()),
            Column::Fields => Self::Fields(ListBuilder::new(Int32Builder::new())),
            Column::Tag => Self::Tags(Box::default()),
            Column::Features => {
                let mut vectors = VectorBuilder::with_capacity(0, 0);
                vectors.add_layout(WrittenLayout::bare(size));
                Self::Features(Box::new(vectors))
            }
        }
    }

    fn push(&mut self, example: &mut Example) {
        match self {
            Self::Numbers(numbers, number_of) => numbers.append_option(number_of(example)),
            Self::Features(vectors) => vectors.push_entries(&mut example.entries),
            Self::Queries(queries) => queries.append_option(example.query),
            Self::Fields(lists) => lists.append_value(example.fields.iter().map(|&(_, field)| Some(field))),
            Self::Tags(tags) => tags.append_option(Some(&example.tag).filter(|tag| !tag.is_empty())),
        }
    }

    fn finish(self) -> Result<ArrayRef> {
        let mut builder: Box<dyn ArrayBuilder> = match self {
            Self::Features(vectors) => return vectors.finish(),
            Self::Numbers(numbers, _) => Box::new(numbers),
            Self::Queries(queries) => Box::new(queries),
            Self::Fields(lists) => Box::new(lists),
            Self::Tags(tags) => tags,
        };
        Ok(builder.finish())
    }
}

pub struct SparseDecoder {
    options: SparseOptions,
    size: u32,
    /// Those of the dataset.
    columns: &'static [Column],
    scan: Arc<Scan>,
    /// One for each column of the scan.
    builders: Vec<Builder>,
    rows: usize,
    example: Example,
}

impl SparseDecoder {
    pub fn new(options: SparseOptions, size: u32, columns: &'static [Column], scan: &Arc<Scan>) -> Self {
        let builders = builders(columns, size, scan);
        Self {
            options,
            size,
            columns,
            scan: Arc::clone(scan),
            builders,
            rows: 0,
            example: Example::default(),
        }
    }

    /// What keeps the line that was just parsed from being a row.
    fn problem(&self) -> Option<&'static str> {
        if self.example.query.is_some() && !self.columns.contains(&Column::Query) {
            return Some("the row has a qid, but the first rows have none; leave out `size`");
        }
        if self.example.entries.iter().any(|&(index, _)| index >= self.size) {
            return Some("the file changed while it was read; run the statement again");
        }
        // Entries with one index are added up.
        let total: f64 = self.example.entries.iter().map(|(_, value)| value.abs()).sum();
        total.is_infinite().then_some("the values add up to more than a number holds; fix the row")
    }
}

fn builders(columns: &[Column], size: u32, scan: &Scan) -> Vec<Builder> {
    scan.columns.iter().map(|&column| Builder::new(columns[column], size)).collect()
}

impl Decoder for SparseDecoder {
    fn decode(
        &mut self,
        text: &[u8],
        is_last: bool,
        _room: usize,
        errors: &mut Vec<RowError>,
    ) -> Result<usize, RowError> {
        let (line, taken) = first_line(text, is_last);
        let problem = match self.options.parse(line, &mut self.example) {
            Ok(false) => return Ok(taken),
            Ok(true) => self.problem().map(str::to_owned),
            Err(problem) => Some(problem),
        };
        match problem {
            Some(problem) => errors.push(RowError::new(0, problem + SkippedRows::HINT)),
            None => {
                self.builders.iter_mut().for_each(|builder| builder.push(&mut self.example));
                self.rows += 1;
            }
        }
        Ok(taken)
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn take_batch(&mut self) -> Result<RecordBatch> {
        let full = std::mem::replace(&mut self.builders, builders(self.columns, self.size, &self.scan));
        let arrays = full.into_iter().map(Builder::finish).collect::<Result<_>>()?;
        self.scan.batch(arrays, std::mem::take(&mut self.rows))
    }
}
