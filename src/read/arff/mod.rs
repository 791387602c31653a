//! Weka's Attribute-Relation File Format (ARFF): a header that declares the columns, and then a row on each line.

mod decoder;
mod header;
mod tokens;

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::Result;

use self::decoder::{ArffDecoder, ArffFile};
use super::cells::CellType;
use super::columns::{ColumnUnion, distinct_names};
use super::files::{InputFile, Sample, SampleSize};
use super::options::CommonOptions;
use super::scan::{Dataset, Source};
use super::text::lines::{lines, words};
use super::text::{Dialect, TextFile, TextSource};
use crate::monitor::Watch;

pub fn looks_like(text: &[u8]) -> bool {
    let first = lines(text).find(|line| !line.starts_with(b"%")).and_then(|line| words(line).next());
    first.is_some_and(|word| word.eq_ignore_ascii_case(b"@relation"))
}

pub fn detect(files: &[InputFile], options: &CommonOptions, watch: &Watch) -> Result<Dataset> {
    let size = SampleSize::for_files(files);
    let (mut union, mut types, mut notes) =
        (ColumnUnion::default(), Vec::<Option<CellType>>::new(), Vec::new());
    let mut headers = Vec::new();
    for sampled in Sample::of_each(files, size, options.encoding) {
        let (file, sample) = sampled?;
        if sample.is_blank() && files.len() > 1 {
            headers.push(None);
            continue;
        }
        let mut text = TextFile::whole(file, &sample);
        let attributes;
        (attributes, text.records.start) = header::read(&text, watch)?;
        let names: Vec<_> = attributes.iter().map(|attribute| attribute.name.clone()).collect();
        let positions = union.add(file, &distinct_names(&names))?;
        types.resize(union.names.len(), None);
        for (attribute, &position) in attributes.iter().zip(&positions) {
            types[position] = Some(common_type(types[position], attribute.cell_type));
        }
        if notes.is_empty() {
            notes.extend(sample.encoding_note(file));
        }
        headers.push(Some((text, attributes, positions)));
    }
    notes.extend(union.note_on_missing());
    let column_type =
        |(name, own): (&String, Option<CellType>)| options.types.of(name).or(own).unwrap_or(CellType::Text);
    let types: Vec<_> = union.names.iter().zip(types).map(column_type).collect();
    let source = |(text, attributes, positions)| {
        let file = Arc::new(ArffFile::new(attributes, positions, &types));
        let new_decoder = Box::new(move |scan: &_| Box::new(ArffDecoder::new(&file, scan)) as _);
        Arc::new(TextSource { text, framing: Some(Dialect::LINES), new_decoder }) as Arc<dyn Source>
    };
    let field = |(name, cell_type): (&String, &CellType)| Field::new(name, cell_type.data_type(), true);
    Ok(Dataset {
        fields: union.names.iter().zip(&types).map(field).collect(),
        sources: headers.into_iter().map(|header| header.map(source)).collect(),
        notes,
    })
}

fn common_type(earlier: Option<CellType>, own: CellType) -> CellType {
    use CellType::*;
    match (earlier.unwrap_or(own), own) {
        (earlier, own) if earlier == own => own,
        (Integer | Double, Integer | Double) => Double,
        (Date | Timestamp, Date | Timestamp) => Timestamp,
        _ => Text,
    }
}
