//! JSON, with an object for each row.

mod decoder;
pub mod parse;
mod records;
mod shape;

use std::sync::Arc;

use datafusion::common::{Result, exec_err};

use self::decoder::JsonDecoder;
use self::records::Records;
use self::shape::{Members, Shape};
use super::columns::MAX_COLUMNS;
use super::files::{InputFile, Sample, SampleSize};
use super::options::CommonOptions;
use super::scan::{Dataset, Source};
use super::text::{Dialect, RowError, TextFile, TextSource};
use crate::monitor::Watch;

pub fn looks_like(text: &[u8]) -> bool {
    let text = records::skip_comments(text);
    let start: Vec<u8> = text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).take(3).collect();
    matches!(start[..], [b'{', b'"' | b'}', ..] | [b'[', b'{', b'"' | b'}'] | [b'[', b']'])
}

pub fn detect(files: &[InputFile], options: &CommonOptions, watch: &Watch) -> Result<Dataset> {
    let size = SampleSize::for_files(files);
    let (mut members, mut texts, mut notes) = (Members::default(), Vec::new(), Vec::new());
    let mut first_error = None;
    for sampled in Sample::of_each(files, size, options.encoding) {
        let (file, sample) = sampled?;
        let text = TextFile::whole(file, &sample);
        let records = Records::detect(&sample.head[sample.start()..]);
        let error = sample_types(&text, &sample, records, options.scan_all_rows, watch, &mut members)?;
        first_error = first_error.or(error.map(|error| (text.clone(), error)));
        if notes.is_empty() {
            notes.extend(sample.encoding_note(file));
        }
        texts.push((text, records));
    }
    match (members.entries.len(), first_error) {
        (0, Some((text, error))) => return Err(text.error(&error)),
        (0, None) => {
            return exec_err!("'{}' has no object with a key, so there are no columns", files[0].name);
        }
        _ => {}
    }
    for (name, shape) in &mut members.entries {
        if let Some(declared) = options.types.of(name) {
            *shape = Shape::Declared(declared);
        }
    }
    let members = Arc::new(members);
    let source = |(text, records): (TextFile, Records)| {
        let members = Arc::clone(&members);
        let new_decoder = Box::new(move |scan: &_| Box::new(JsonDecoder::new(records, &members, scan)) as _);
        let framing = (records == Records::Lines).then_some(Dialect::LINES);
        Some(Arc::new(TextSource { text, framing, new_decoder }) as Arc<dyn Source>)
    };
    Ok(Dataset { fields: members.fields(), sources: texts.into_iter().map(source).collect(), notes })
}

/// Adds the keys and types of one file to `members`. Gives the first bad line of the head, which the scan may skip.
fn sample_types(
    text: &TextFile,
    sample: &Sample,
    mut records: Records,
    scan_all_rows: bool,
    watch: &Watch,
    members: &mut Members,
) -> Result<Option<RowError>> {
    let has_lines = records == Records::Lines;
    let (mut offset, mut first_error) = (text.records.start, None);
    let mut observe = |part: &[u8], is_last: bool| {
        let mut errors = Vec::new();
        let (taken, object) = records.next(part, is_last, &mut errors)?;
        object.inspect(|object| members.observe(object));
        if members.entries.len() > MAX_COLUMNS {
            return Err(RowError::new(0, format!("there are over {MAX_COLUMNS} keys, which is the limit")));
        }
        first_error = first_error.take().or(errors.pop().map(|error| error.after(offset)));
        offset += taken as u64;
        Ok(taken)
    };
    // The file is read again, since the sample may end within the first record.
    let is_whole = scan_all_rows || sample.is_complete;
    text.visit(if is_whole { u64::MAX } else { sample.head.len() as u64 }, watch, &mut observe)?;
    for (_, fragment) in sample.fragments.iter().filter(|_| has_lines && !is_whole) {
        let mut part = &fragment[..];
        while let Ok(taken @ 1..) = observe(part, true) {
            part = &part[taken..];
        }
    }
    Ok(first_error)
}
