//! The LIBSVM format: on each line a label, then `index:value` pairs.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::Result;
use memchr::memchr2;

use super::files::{InputFile, Sample, SampleSize};
use super::scan::{Dataset, Scan, Source};
use super::text::{Decoder, Dialect, RowError, SkippedRows, TextFile, TextSource, excerpt};
use crate::monitor::Watch;
use crate::values::{Layout, MAX_VECTOR_SIZE, Recipe, VectorBuilder, vector_type};

#[derive(Clone, Copy, Debug)]
pub struct LibsvmOptions {
    /// `None` takes a pass over the files to find the highest index.
    pub size: Option<u32>,
    pub first_index: u32,
}

impl Default for LibsvmOptions {
    fn default() -> Self {
        Self { size: None, first_index: 1 }
    }
}

pub fn looks_like(text: &[u8]) -> bool {
    let options = LibsvmOptions { size: None, first_index: 0 };
    let mut lines =
        text.split(|byte| b"\r\n".contains(byte)).map(content).filter(|line| !line.is_empty()).take(100);
    // The start of a line is enough, and all that a sample may hold. `1 12:30` with a tab is a table.
    let mut entries = Vec::new();
    let is_pair = |line: &[u8]| {
        let words: Vec<_> = words(line).take(2).collect();
        parse_line(&words.join(&b' '), options, &mut entries).is_ok()
            && !line.contains(&b',')
            && line.contains(&b' ')
    };
    lines.find(|line| words(line).nth(1).is_some() || number(line).is_none()).is_some_and(is_pair)
}

pub fn detect(files: &[InputFile], options: &LibsvmOptions, watch: &Watch) -> Result<Dataset> {
    let mut texts = Vec::new();
    for sampled in Sample::of_each(files, SampleSize::minimal(), None) {
        let (file, sample) = sampled?;
        texts.push(TextFile {
            file: file.clone(),
            encoding: sample.encoding,
            records: sample.start() as u64..u64::MAX,
        });
    }
    let size = match options.size {
        Some(size) => size,
        None => texts
            .iter()
            .try_fold(1, |size, text| Result::<_>::Ok(needed_size(text, *options, watch)?.max(size)))?,
    };
    let options = LibsvmOptions { size: Some(size), ..*options };
    let source = |text| {
        let new_decoder = Box::new(move |scan: &_| Box::new(LibsvmDecoder::new(options, size, scan)) as _);
        Some(Arc::new(TextSource { text, framing: Some(Dialect::LINES), new_decoder }) as Arc<dyn Source>)
    };
    Ok(Dataset {
        fields: vec![
            Field::new("label", DataType::Float64, true),
            Field::new("features", vector_type(), true),
        ],
        sources: texts.into_iter().map(source).collect(),
        notes: Vec::new(),
    })
}

fn needed_size(text: &TextFile, options: LibsvmOptions, watch: &Watch) -> Result<u32> {
    let (mut size, mut entries) = (0, Vec::new());
    text.visit(u64::MAX, watch, |text, is_last| {
        let (line, taken) = first_line(text, is_last);
        // The scan reports or skips bad lines.
        if parse_line(line, options, &mut entries).is_ok() {
            size = size.max(entries.last().map_or(0, |&(index, _)| index + 1));
        }
        Ok(taken)
    })?;
    Ok(size)
}

/// The content of the first whole line, and the bytes that it takes up.
fn first_line(text: &[u8], is_last: bool) -> (&[u8], usize) {
    match memchr2(b'\n', b'\r', text) {
        Some(end) => (content(&text[..end]), end + 1),
        None if is_last => (content(text), text.len()),
        None => (&[], 0),
    }
}

fn content(line: &[u8]) -> &[u8] {
    line[..memchr::memchr(b'#', line).unwrap_or(line.len())].trim_ascii()
}

fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

fn number(word: &[u8]) -> Option<f64> {
    fast_float2::parse(word).ok().filter(|number: &f64| number.is_finite())
}

/// Gives the label, and leaves the entries in order.
fn parse_line(line: &[u8], options: LibsvmOptions, entries: &mut Vec<(u32, f64)>) -> Result<f64, String> {
    entries.clear();
    let mut words = words(line);
    let label = words.next().unwrap_or_default();
    let label = number(label)
        .ok_or_else(|| format!("the label '{}' is not a number; fix the row", excerpt(label)))?;
    for word in words {
        let pair = memchr::memchr(b':', word).and_then(|colon| {
            Some((str::from_utf8(&word[..colon]).ok()?.parse::<u64>().ok()?, number(&word[colon + 1..])?))
        });
        let Some((index, value)) = pair else {
            return Err(format!(
                "'{}' is not an index and a finite value, such as 3:0.5; fix the row",
                excerpt(word)
            ));
        };
        let Some(zero_based) = index.checked_sub(options.first_index.into()) else {
            return Err("index 0 is below the first, which is 1; use {first_index: 0}".to_owned());
        };
        if zero_based >= MAX_VECTOR_SIZE.into() {
            return Err(format!(
                "index {index} is beyond the largest size, {MAX_VECTOR_SIZE}; renumber the features"
            ));
        }
        entries.push((zero_based as u32, value));
    }
    entries.sort_unstable_by_key(|&(index, _)| index);
    if let Some(pair) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(format!("index {} appears twice; fix the row", pair[0].0 + options.first_index));
    }
    match (entries.last(), options.size) {
        (Some(&(last, _)), Some(size)) if last >= size => Err(format!(
            "index {} is beyond the size, {size}; give a larger `size`",
            last + options.first_index
        )),
        _ => Ok(label),
    }
}

struct LibsvmDecoder {
    options: LibsvmOptions,
    layout: Layout,
    scan: Arc<Scan>,
    labels: Vec<f64>,
    vectors: VectorBuilder,
    entries: Vec<(u32, f64)>,
}

impl LibsvmDecoder {
    fn new(options: LibsvmOptions, size: u32, scan: &Arc<Scan>) -> Self {
        let layout = Layout::new(size, Recipe::SparseVector);
        let vectors = Self::builder(&layout);
        Self { options, layout, scan: Arc::clone(scan), labels: Vec::new(), vectors, entries: Vec::new() }
    }

    fn builder(layout: &Layout) -> VectorBuilder {
        let mut vectors = VectorBuilder::with_capacity(0, 0);
        vectors.add_layout(layout.clone());
        vectors
    }
}

impl Decoder for LibsvmDecoder {
    fn decode(
        &mut self,
        text: &[u8],
        is_last: bool,
        _room: usize,
        errors: &mut Vec<RowError>,
    ) -> Result<usize, RowError> {
        let (line, taken) = first_line(text, is_last);
        if !line.is_empty() {
            match parse_line(line, self.options, &mut self.entries) {
                Ok(label) => {
                    self.labels.push(label);
                    self.vectors.push_entries(&mut self.entries);
                }
                Err(problem) => errors.push(RowError::new(0, problem + SkippedRows::HINT)),
            }
        }
        Ok(taken)
    }

    fn rows(&self) -> usize {
        self.labels.len()
    }

    fn take_batch(&mut self) -> Result<RecordBatch> {
        let labels: ArrayRef = Arc::new(Float64Array::from(std::mem::take(&mut self.labels)));
        let arrays = [labels, std::mem::replace(&mut self.vectors, Self::builder(&self.layout)).finish()?];
        self.scan.batch(
            self.scan.columns.iter().map(|&column| Arc::clone(&arrays[column])).collect(),
            arrays[0].len(),
        )
    }
}
