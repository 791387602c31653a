//! What was detected in delimited text, as a row for each file.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, BooleanArray, Int64Array, ListBuilder, RecordBatch, StringArray, StringBuilder,
};
use datafusion::common::Result;

use super::cells::{CellType, DecimalMark};
use super::csv::{CsvOptions, Detection, Layout};
use super::options::CommonOptions;
use super::request::{Reader, ReaderChoice, Request, reader_for, with_function_name};
use super::text::{Delimiter, Dialect};
use crate::monitor::Watch;
use crate::storage::Stores;

pub fn sniff_csv(
    paths: Vec<String>,
    stores: Stores,
    options: CsvOptions,
    common: CommonOptions,
    watch: &Watch,
) -> Result<RecordBatch> {
    let request = Request {
        paths,
        stores,
        reader: ReaderChoice::Given(Reader::Csv(Box::new(options.clone()))),
        common,
        ..Request::default()
    };
    let detect = || {
        let files = request.files(&[])?;
        reader_for(&request, &files)?;
        Detection::new(&files, &options, &request.common, watch)
    };
    describe(&detect().map_err(|error| with_function_name("sniff_csv", error))?)
}

fn describe(detection: &Detection) -> Result<RecordBatch> {
    let layouts: Vec<&Layout> = detection.layouts.iter().flatten().collect();
    let text = |value: &dyn Fn(&Layout) -> Option<String>| -> ArrayRef {
        Arc::new(layouts.iter().map(|layout| value(layout)).collect::<StringArray>())
    };
    let flag = |value: fn(&Layout) -> bool| -> ArrayRef {
        Arc::new(layouts.iter().map(|layout| Some(value(layout))).collect::<BooleanArray>())
    };
    let list = |items: Vec<&str>| -> ArrayRef {
        let mut lists = ListBuilder::new(StringBuilder::new());
        layouts.iter().for_each(|_| lists.append_value(items.iter().map(Some)));
        Arc::new(lists.finish())
    };
    let letter = |byte: u8| char::from(byte).to_string();
    let escape = |dialect: Dialect| if dialect.backslash_escapes { Some(b'\\') } else { dialect.quote };
    let has_commas = detection
        .types
        .iter()
        .any(|column| column.cell_type != CellType::Text && column.mark == DecimalMark::Comma);
    Ok(RecordBatch::try_from_iter([
        ("filename", text(&|layout| Some(layout.text.file.name.clone()))),
        ("compression", text(&|layout| Some(layout.text.file.compression.name().to_owned()))),
        ("encoding", text(&|layout| Some(layout.text.encoding.name().to_lowercase()))),
        (
            "delimiter",
            text(&|layout| {
                (layout.dialect.delimiter != Delimiter::NONE).then(|| layout.dialect.delimiter.to_string())
            }),
        ),
        ("quote", text(&|layout| layout.dialect.quote.map(letter))),
        ("escape", text(&|layout| escape(layout.dialect).map(letter))),
        ("trim", flag(|layout| layout.trim)),
        ("skip", Arc::new(layouts.iter().map(|layout| layout.skipped_lines as i64).collect::<Int64Array>())),
        ("header", flag(|layout| layout.has_header)),
        ("decimal", text(&|_| Some(if has_commas { "," } else { "." }.to_owned()))),
        ("names", list(detection.union.names.iter().map(String::as_str).collect())),
        ("types", list(detection.types.iter().map(|column| column.cell_type.name()).collect())),
        ("warnings", list(detection.notes.iter().map(String::as_str).collect())),
    ])?)
}
