//! Detects each file's layout, and the types of the columns of all the files together.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::{Result, exec_err};

use super::decoder::{self, CsvDecoder};
use super::layout::Layout;
use super::options::CsvOptions;
use super::rare_delimiters::RARE_DELIMITERS;
use super::rows::Rows;
use crate::monitor::Watch;
use crate::read::cells::{CellFormat, ColumnType, Hints, TypeCandidates, infer_types};
use crate::read::columns::ColumnUnion;
use crate::read::files::{InputFile, Sample, SampleSize};
use crate::read::options::CommonOptions;
use crate::read::scan::{Dataset, Source};
use crate::read::text::{Delimiter, TextSource};

/// Keeps a folder of similar files from giving a warning for each.
const MAX_FILE_NOTES: usize = 5;

/// All that was found out about a set of files.
pub struct Detection {
    /// For each file; `None` for an empty one.
    pub layouts: Vec<Option<Layout>>,
    pub union: ColumnUnion,
    pub types: Vec<ColumnType>,
    pub notes: Vec<String>,
}

impl Detection {
    pub fn new(
        files: &[InputFile],
        options: &CsvOptions,
        common: &CommonOptions,
        watch: &Watch,
    ) -> Result<Self> {
        let size = SampleSize::for_files(files);
        let (mut union, mut candidates, mut notes) = (ColumnUnion::default(), Vec::new(), Vec::new());
        let mut layouts: Vec<Option<Layout>> = Vec::new();
        for sampled in Sample::of_each(files, size, common.encoding) {
            let (file, sample) = sampled?;
            let first_file = layouts.iter().flatten().next();
            let Some(layout) = Layout::detect(file, &sample, options, first_file, &mut notes)? else {
                layouts.push(None);
                continue;
            };
            if let Some(first_file) = first_file {
                // A first file with a header alone, or few rows, could not show a rare delimiter.
                if first_file.dialect.delimiter == Delimiter::NONE
                    && RARE_DELIMITERS.contains(&layout.dialect.delimiter)
                {
                    let options = CsvOptions { delimiter: Some(layout.dialect.delimiter), ..options.clone() };
                    return Self::new(files, &options, common, watch);
                }
                layout.check_matches(first_file, options)?;
            }
            let positions = union.add(file, &layout.names)?;
            candidates.resize(union.names.len(), TypeCandidates::default());
            let mut sampler = TypeSampler {
                layout: &layout,
                positions,
                candidates: &mut candidates,
                cell_format: &options.cell_format,
            };
            let repeated_headers = sampler.run(&sample, common.scan_all_rows, watch)?;
            if repeated_headers > 0 {
                notes.push(format!(
                    "'{}' repeats its header among the rows; the repeats were dropped",
                    file.name
                ));
            }
            notes.extend(sample.encoding_note(file));
            layouts.push(Some(layout));
        }
        if union.names.is_empty() {
            let Some(names) = &options.names else {
                let state = match options.skip {
                    Some(lines @ 1..) => format!("has nothing after the {lines} lines to skip"),
                    _ => "is empty".to_owned(),
                };
                return exec_err!(
                    "'{}' {state}; to read it as a table with no rows, give `names`",
                    files[0].name
                );
            };
            union.add(&files[0], names)?;
            candidates.resize(names.len(), TypeCandidates::default());
        }

        if notes.len() > MAX_FILE_NOTES {
            let more = notes.drain(MAX_FILE_NOTES..).count();
            notes.push(format!("there are {more} more warnings like these, for other files"));
        }
        notes.extend(union.note_on_missing());
        let has_semicolons =
            layouts.iter().flatten().any(|layout| layout.dialect.delimiter == Delimiter::Byte(b';'));
        let hints = Hints { declared: &common.types, mark: options.mark, has_semicolons };
        let types = infer_types(&union.names, &candidates, &hints, &mut notes);
        Ok(Self { layouts, union, types, notes })
    }
}

/// Narrows the columns' type candidates by the sampled cells of one file.
struct TypeSampler<'a> {
    layout: &'a Layout,
    /// The position in `candidates` of each of the file's columns.
    positions: Vec<usize>,
    candidates: &'a mut [TypeCandidates],
    cell_format: &'a CellFormat,
}

impl TypeSampler<'_> {
    /// Gives the number of times that the header was seen again.
    fn run(&mut self, sample: &Sample, scan_all_rows: bool, watch: &Watch) -> Result<usize> {
        let (text, mut rows) = (&self.layout.text, Rows::default());
        if scan_all_rows && !sample.is_complete {
            text.visit(u64::MAX, watch, |part, is_last| Ok(self.observe(&mut rows, part, is_last)))?;
            return Ok(rows.repeated_headers);
        }
        let before_end = |offset: u64, part: &[u8]| {
            text.records.end.saturating_sub(offset).min(part.len() as u64) as usize
        };
        let head =
            sample.head[..before_end(0, &sample.head)].get(text.records.start as usize..).unwrap_or_default();
        let fragments = sample
            .fragments
            .iter()
            .map(|(offset, fragment)| (&fragment[..before_end(*offset, fragment)], true));
        for (mut part, is_last) in [(head, sample.is_complete)].into_iter().chain(fragments) {
            while let taken @ 1.. = self.observe(&mut rows, part, is_last) {
                part = &part[taken..];
            }
        }
        Ok(rows.repeated_headers)
    }

    fn observe(&mut self, rows: &mut Rows, text: &[u8], is_last: bool) -> usize {
        // Bad rows say nothing of types, and the scan reports them.
        let taken = rows.find(self.layout, text, is_last, usize::MAX, &mut Vec::new());
        let mut scratch = Vec::new();
        for (column, &position) in self.positions.iter().enumerate() {
            let candidates = &mut self.candidates[position];
            for cell in rows.cells(column) {
                if candidates.is_text() {
                    break;
                }
                candidates.observe(self.layout.value(&text[cell], &mut scratch), self.cell_format);
            }
        }
        taken
    }
}

pub fn detect(
    files: &[InputFile],
    options: &CsvOptions,
    common: &CommonOptions,
    watch: &Watch,
) -> Result<Dataset> {
    let Detection { layouts, union, types, notes } = Detection::new(files, options, common, watch)?;
    let columns = Arc::new(decoder::Columns {
        names: union.names.clone(),
        types,
        cell_format: Arc::new(options.cell_format.clone()),
    });
    let mut added_files = 0..;
    let source = |layout: Option<Layout>| -> Option<Arc<dyn Source>> {
        let (layout, columns) = (Arc::new(layout?), Arc::clone(&columns));
        let positions = union.positions_in(added_files.next()?);
        let (text, framing) = (layout.text.clone(), Some(layout.dialect));
        let new_decoder =
            Box::new(move |scan: &_| Box::new(CsvDecoder::new(&layout, &columns, &positions, scan)) as _);
        Some(Arc::new(TextSource { text, framing, new_decoder }))
    };
    let sources = layouts.into_iter().map(source).collect();
    let field = |(name, column): (&String, &ColumnType)| Field::new(name, column.cell_type.data_type(), true);
    Ok(Dataset { fields: columns.names.iter().zip(&columns.types).map(field).collect(), sources, notes })
}
