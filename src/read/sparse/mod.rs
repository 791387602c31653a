//! The text formats that have a label and sparse features on each line.

mod decoder;
pub mod libffm;
pub mod libsvm;
pub mod vowpal_wabbit;

use std::sync::Arc;

use datafusion::common::Result;

use self::decoder::{Column, SparseDecoder};
use super::files::{InputFile, Sample, SampleSize};
use super::options::CommonOptions;
use super::scan::{Dataset, Source};
use super::text::lines::{finite_number, first_line};
use super::text::{Dialect, TextFile, TextSource, excerpt};
use crate::monitor::Watch;
use crate::values::MAX_VECTOR_SIZE;

/// How many lines are looked at to tell the format.
const DETECTION_LINES: usize = 100;

#[derive(Clone, Copy, Debug)]
pub enum Syntax {
    Libsvm { first_index: u32 },
    Libffm,
    VowpalWabbit { buckets: u32 },
}

#[derive(Clone, Copy, Debug)]
pub struct SparseOptions {
    pub syntax: Syntax,
    /// `None` takes a pass over the files to find the highest index.
    pub size: Option<u32>,
}

/// One line. A format fills in the parts that it has.
#[derive(Default)]
struct Example {
    label: Option<f64>,
    /// Indices from 0, with their values.
    entries: Vec<(u32, f64)>,
    query: Option<i64>,
    /// Each distinct index with its field, in order.
    fields: Vec<(u32, i32)>,
    weight: f64,
    base: Option<f64>,
    tag: String,
}

impl SparseOptions {
    pub const LIBSVM: Self = Self { syntax: Syntax::Libsvm { first_index: 1 }, size: None };
    pub const LIBFFM: Self = Self { syntax: Syntax::Libffm, size: None };

    pub fn vowpal_wabbit(buckets: u32) -> Self {
        Self { syntax: Syntax::VowpalWabbit { buckets }, size: Some(buckets) }
    }

    /// Gives `false` for a blank line or a comment.
    fn parse(self, line: &[u8], example: &mut Example) -> Result<bool, String> {
        example.entries.clear();
        match (self.syntax, without_comment(line)) {
            (Syntax::VowpalWabbit { buckets }, _) if !line.is_empty() && !line.starts_with(b"#") => {
                vowpal_wabbit::parse(line, buckets, example)?
            }
            (_, []) | (Syntax::VowpalWabbit { .. }, _) => return Ok(false),
            (Syntax::Libsvm { first_index }, line) => libsvm::parse(line, first_index, self.size, example)?,
            (Syntax::Libffm, line) => libffm::parse(line, self.size, example)?,
        }
        Ok(true)
    }
}

pub fn detect(
    files: &[InputFile],
    options: SparseOptions,
    common: &CommonOptions,
    watch: &Watch,
) -> Result<Dataset> {
    let (mut texts, mut notes) = (Vec::new(), Vec::new());
    let (mut needed_size, mut has_queries, mut example) = (1, false, Example::default());
    for sampled in Sample::of_each(files, SampleSize::minimal(), common.encoding) {
        let (file, sample) = sampled?;
        let text = TextFile::whole(file, &sample);
        let end = if options.size.is_some() { sample.head.len() as u64 } else { u64::MAX };
        match options.syntax {
            Syntax::VowpalWabbit { .. } if notes.is_empty() => notes.extend(sample.encoding_note(file)),
            Syntax::VowpalWabbit { .. } => {}
            _ => text.visit(end, watch, |text, is_last| {
                let (line, taken) = first_line(text, is_last);
                // The scan reports or skips bad lines.
                if options.parse(line, &mut example) == Ok(true) {
                    needed_size =
                        example.entries.iter().fold(needed_size, |size, entry| size.max(entry.0 + 1));
                    has_queries |= example.query.is_some();
                }
                Ok(taken)
            })?,
        }
        texts.push(text);
    }
    let columns: &[Column] = match options.syntax {
        Syntax::Libsvm { .. } if has_queries => &[Column::Label, Column::Features, Column::Query],
        Syntax::Libsvm { .. } => &[Column::Label, Column::Features],
        Syntax::Libffm => &[Column::Label, Column::Features, Column::Fields],
        Syntax::VowpalWabbit { .. } => {
            &[Column::Label, Column::Features, Column::Weight, Column::Base, Column::Tag]
        }
    };
    let size = options.size.unwrap_or(needed_size);
    let source = |text| {
        let new_decoder =
            Box::new(move |scan: &_| Box::new(SparseDecoder::new(options, size, columns, scan)) as _);
        Some(Arc::new(TextSource { text, framing: Some(Dialect::LINES), new_decoder }) as Arc<dyn Source>)
    };
    let fields = columns.iter().map(|column| column.field()).collect();
    Ok(Dataset { fields, sources: texts.into_iter().map(source).collect(), notes })
}

fn without_comment(line: &[u8]) -> &[u8] {
    line[..memchr::memchr(b'#', line).unwrap_or(line.len())].trim_ascii()
}

fn parse_label(word: &[u8]) -> Result<f64, String> {
    finite_number(word).ok_or_else(|| format!("the label '{}' is not a number; fix the row", excerpt(word)))
}

/// An index as written, counted from 0.
fn zero_based(index: u64, first_index: u32, size: Option<u32>) -> Result<u32, String> {
    match (index.checked_sub(first_index.into()), size) {
        (None, _) => Err("index 0 is below the first, which is 1; use {first_index: 0}".to_owned()),
        (Some(zero_based), _) if zero_based >= MAX_VECTOR_SIZE.into() => {
            Err(format!("index {index} is beyond the largest size, {MAX_VECTOR_SIZE}; renumber the features"))
        }
        (Some(zero_based), Some(size)) if zero_based >= size.into() => {
            Err(format!("index {index} is beyond the size, {size}; give a larger `size`"))
        }
        (Some(zero_based), _) => Ok(zero_based as u32),
    }
}
