//! Delimited text.

mod decoder;
mod dialect;
mod footer;
mod header;
mod layout;
mod rows;
mod sniff;

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::{Result, exec_err};

use self::decoder::CsvDecoder;
use self::layout::Layout;
use self::rows::Rows;
pub use self::sniff::sniff;
use super::CommonOptions;
use super::cells::{ColumnType, Evidence, Hints, Mark, Spelling, settle};
use super::columns::ColumnUnion;
use super::files::{InputFile, Sample, SampleSize};
use super::scan::{Dataset, Source};
use super::text::TextSource;
use crate::monitor::Watch;

/// Keeps a folder of like files from giving a warning for each.
const MAX_FILE_NOTES: usize = 5;

/// Whatever is `None` is detected.
#[derive(Clone, Debug, Default)]
pub struct CsvOptions {
    pub delimiter: Option<u8>,
    /// `Some(None)` turns quoting off.
    pub quote: Option<Option<u8>>,
    pub backslash_escapes: Option<bool>,
    pub trim: Option<bool>,
    pub skip: Option<usize>,
    pub header: Option<bool>,
    pub names: Option<Vec<String>>,
    pub keep_totals: bool,
    pub mark: Option<Mark>,
    pub spelling: Spelling,
}

/// All that was found out about a set of files.
struct Detection {
    /// For each file; `None` for an empty one.
    layouts: Vec<Option<Layout>>,
    union: ColumnUnion,
    types: Vec<ColumnType>,
    notes: Vec<String>,
}

impl Detection {
    fn new(files: &[InputFile], options: &CsvOptions, common: &CommonOptions, watch: &Watch) -> Result<Self> {
        let size = SampleSize::for_files(files);
        let (mut union, mut evidence, mut notes) = (ColumnUnion::default(), Vec::new(), Vec::new());
        let mut layouts: Vec<Option<Layout>> = Vec::new();
        for file in files {
            let sample = Sample::take(file, size, common.encoding)?;
            let model = layouts.iter().flatten().next();
            let Some(layout) = Layout::detect(file, &sample, options, model, &mut notes)? else {
                layouts.push(None);
                continue;
            };
            if let Some(model) = model {
                layout.check_matches(model, options)?;
            }
            let places = union.add(file, &layout.names)?;
            evidence.resize(union.names.len(), Evidence::default());
            let mut survey =
                Survey { layout: &layout, places, evidence: &mut evidence, spelling: &options.spelling };
            let repeated_headers = survey.run(&sample, common.scan_all_rows, watch)?;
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
            evidence.resize(names.len(), Evidence::default());
        }

        if notes.len() > MAX_FILE_NOTES {
            let more = notes.drain(MAX_FILE_NOTES..).count();
            notes.push(format!("there are {more} more warnings like these, for other files"));
        }
        notes.extend(union.note_on_missing());
        let has_semicolons = layouts.iter().flatten().any(|layout| layout.dialect.delimiter == b';');
        let hints = Hints { declared: &common.types, mark: options.mark, has_semicolons };
        let types = settle(&union.names, &evidence, &hints, &mut notes);
        Ok(Self { layouts, union, types, notes })
    }
}

/// Gathers what the cells of one file say about the columns' types.
struct Survey<'a> {
    layout: &'a Layout,
    /// The place in `evidence` of each of the file's columns.
    places: Vec<usize>,
    evidence: &'a mut [Evidence],
    spelling: &'a Spelling,
}

impl Survey<'_> {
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
        let spots = sample.spots.iter().map(|(offset, spot)| (&spot[..before_end(*offset, spot)], true));
        for (mut part, is_last) in [(head, sample.is_complete)].into_iter().chain(spots) {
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
        for (column, &place) in self.places.iter().enumerate() {
            let evidence = &mut self.evidence[place];
            for cell in rows.cells(column) {
                if evidence.is_text() {
                    break;
                }
                evidence.observe(self.layout.value(&text[cell], &mut scratch), self.spelling);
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
        spelling: Arc::new(options.spelling.clone()),
    });
    let mut added_files = 0..;
    let source = |layout: Option<Layout>| -> Option<Arc<dyn Source>> {
        let (layout, columns) = (Arc::new(layout?), Arc::clone(&columns));
        let places = union.places_in(added_files.next()?);
        let (text, framing) = (layout.text.clone(), Some(layout.dialect));
        let new_decoder =
            Box::new(move |scan: &_| Box::new(CsvDecoder::new(&layout, &columns, &places, scan)) as _);
        Some(Arc::new(TextSource { text, framing, new_decoder }))
    };
    let sources = layouts.into_iter().map(source).collect();
    let field = |(name, column): (&String, &ColumnType)| Field::new(name, column.cell_type.data_type(), true);
    Ok(Dataset { fields: columns.names.iter().zip(&columns.types).map(field).collect(), sources, notes })
}
