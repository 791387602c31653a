//! Where a file's rows are, and how they are written.

use datafusion::common::{Result, exec_err};

use super::header::{self, HeaderGuess};
use super::options::CsvOptions;
use super::preview::{Record, preview, usual_width};
use super::{dialect, footer, hive};
use crate::read::columns::{MAX_COLUMNS, distinct_names};
use crate::read::files::{InputFile, Sample};
use crate::read::text::{Delimiter, Dialect, MAX_RECORD_BYTES, RowError, TextFile, excerpt, line_breaks};

pub const UNCLOSED_QUOTE: &str =
    "a quote is never closed; fix the row, or use {quote: ''} if quotes are plain text in this file";

/// Bounds the quadratic comparison of a first row with known column names.
const MAX_COMPARED_NAMES: usize = 1000;

#[derive(Debug)]
pub struct Layout {
    pub text: TextFile,
    pub dialect: Dialect,
    pub trim: bool,
    /// Whether `\N` is NULL in text columns too.
    pub has_hive_nulls: bool,
    /// The lines above the header or the first row.
    pub skipped_lines: usize,
    pub has_header: bool,
    /// The header's line, where a row that equals it cannot be data.
    pub header_line: Option<Vec<u8>>,
    pub names: Vec<String>,
    /// The cells in a row. Those beyond `names` come from a delimiter that ends each row.
    pub width: usize,
}

impl Layout {
    /// Gives `None` for a file with no records. Where this file leaves its header in doubt, it follows `first_file`.
    pub fn detect(
        file: &InputFile,
        sample: &Sample,
        options: &CsvOptions,
        first_file: Option<&Self>,
        notes: &mut Vec<String>,
    ) -> Result<Option<Self>> {
        let mut text = TextFile { file: file.clone(), encoding: sample.encoding, records: 0..u64::MAX };
        let (head, is_last) = (&sample.head[..], sample.is_complete);
        let (start, declared_delimiter) = first_line(file, sample, options)?;
        let delimiter = options.delimiter.or(declared_delimiter.map(Delimiter::Byte));
        let earlier = first_file.map(|first_file| (first_file.dialect.delimiter, first_file.width));
        let mut dialect = dialect::detect(head, start, is_last, delimiter, earlier, options);
        let has_hive_delimiter = dialect.delimiter == Delimiter::HIVE;
        let is_hive = has_hive_delimiter && hive::is_written_by_hive(file, head);
        if is_hive && options.quote.is_none() {
            dialect.quote = None;
        }
        let mut records = preview(head, start, is_last, dialect);
        let mut titles =
            if options.skip.is_some() || is_hive { (0, true) } else { header::titles(&records, options) };
        // One name above rows that split: they hold decimal commas, or text with commas.
        if delimiter.is_none()
            && dialect.delimiter == Delimiter::Byte(b',')
            && is_one_column(&records, titles)
        {
            dialect.delimiter = Delimiter::NONE;
            (records, titles) = (preview(head, start, is_last, dialect), (0, true));
        }
        let (title_count, titles_are_certain) = titles;
        let Some(first) = records.get(title_count) else {
            let is_blank = head[start..]
                .iter()
                .all(|&byte| byte.is_ascii_whitespace() || dialect.delimiter.has_byte(byte));
            let problem = match is_last {
                true if is_blank || title_count > 0 => return Ok(None),
                true => UNCLOSED_QUOTE.to_owned(),
                false => format!(
                    "no row ends within the first {} bytes; the file is cut off, or a quote is never closed \
                     (the longest row is {} MiB)",
                    head.len(),
                    MAX_RECORD_BYTES >> 20
                ),
            };
            return Err(text.error(&RowError::new(start, problem)));
        };
        if first.width() > MAX_COLUMNS {
            return exec_err!("'{}' has over {MAX_COLUMNS} columns, which is the limit", file.name);
        }
        let skipped_lines = line_breaks(&head[..first.span.start]).count();
        if !titles_are_certain {
            notes.push(format!(
                "'{}': the table was taken to start at line {}, below titles such as '{}'; choose with \
                 {{skip: {skipped_lines}}} or {{skip: 0}}",
                file.name,
                skipped_lines + 1,
                excerpt(&head[records[0].span.clone()])
            ));
        }

        let table = &records[title_count..];
        let mut guess = header::guess_header(table, &options.cell_format);
        if has_hive_delimiter {
            guess = hive::header_guess(file, head, guess);
        }
        let has_header =
            options.header.unwrap_or_else(|| has_header(file, first, guess, options, first_file, notes));
        let rows = &table[usize::from(has_header)..];
        let (width, names) = match &options.names {
            Some(names) => given_names(file, names, first, rows)?,
            None if has_header => header_names(first, rows),
            None => (first.width(), distinct_names(&vec![String::new(); first.width()])),
        };
        text.records.start = if has_header { first.span.end } else { first.span.start } as u64;
        text.records.end =
            footer::end_of_rows(&text, dialect, has_header && width != 1, sample, options, notes);
        Ok(Some(Self {
            text,
            dialect,
            // Spaces that start or end a line are left in its first and last cells.
            trim: dialect.delimiter == Delimiter::Spaces || options.trim.unwrap_or_else(|| is_padded(table)),
            has_hive_nulls: has_hive_delimiter && options.cell_format.nulls.is_none(),
            skipped_lines,
            has_header,
            header_line: (has_header && guess == HeaderGuess::Header)
                .then(|| head[first.span.clone()].to_vec()),
            names,
            width,
        }))
    }

    /// A cell's value, without quotes or padding.
    #[inline]
    pub fn value<'a>(&self, cell: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        self.dialect.unquote(if self.trim { cell.trim_ascii() } else { cell }, scratch)
    }

    /// Without headers, files can be matched only by their columns' positions.
    pub fn check_matches(&self, other: &Self, options: &CsvOptions) -> Result<()> {
        let (name, other_name) = (&self.text.file.name, &other.text.file.name);
        if self.has_header != other.has_header && options.names.is_none() {
            let (with, without) = if self.has_header { (name, other_name) } else { (other_name, name) };
            return exec_err!(
                "'{with}' has a header and '{without}' has none; give `names`, or read them apart"
            );
        }
        if !self.has_header && self.names.len() != other.names.len() {
            return exec_err!(
                "'{name}' has {} columns and '{other_name}' has {}, with no headers to match them by; read them apart",
                self.names.len(),
                other.names.len()
            );
        }
        Ok(())
    }
}

/// The offset after the lines to skip and after Excel's `sep=;`, and the delimiter that it names.
fn first_line(file: &InputFile, sample: &Sample, options: &CsvOptions) -> Result<(usize, Option<u8>)> {
    let (head, mut start) = (&sample.head, sample.start());
    let declared = |start: usize| match &head[start..] {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, b'\r' | b'\n', ..] => Some((*delimiter, 5)),
        [b'"', b's', b'e', b'p', b'=', delimiter, b'"', b'\r' | b'\n', ..] => Some((*delimiter, 7)),
        _ => None,
    };
    let at_top = declared(start);
    if let Some(lines @ 1..) = options.skip {
        start = match line_breaks(head).nth(lines - 1) {
            Some(start) => start,
            None if sample.is_complete => head.len(),
            None => {
                return exec_err!(
                    "{{skip: {lines}}} goes beyond the first {} bytes of '{}', which is the limit",
                    head.len(),
                    file.name
                );
            }
        };
    }
    let here =
        declared(start).filter(|(delimiter, _)| delimiter.is_ascii() && !b"\r\n\"".contains(delimiter));
    let delimiter = here.or(at_top).map(|(delimiter, _)| delimiter).filter(u8::is_ascii);
    Ok((start + here.map_or(0, |(_, length)| length), delimiter))
}

fn is_one_column(records: &[Record], (titles, are_certain): (usize, bool)) -> bool {
    let is_name =
        |record: &Record| record.width() == 1 && record.cells[0].iter().any(u8::is_ascii_alphabetic);
    let is_prose = titles == 1 && !are_certain && is_padded(records);
    let records = if is_prose { records } else { &records[titles..] };
    records.first().is_some_and(is_name) && usual_width(records, 2) == Some(2)
}

fn has_header(
    file: &InputFile,
    first: &Record,
    guess: HeaderGuess,
    options: &CsvOptions,
    first_file: Option<&Layout>,
    notes: &mut Vec<String>,
) -> bool {
    let repeats = |names: &[String]| {
        let is_known = |cell: &Vec<u8>| {
            names.iter().take(MAX_COMPARED_NAMES).any(|name| name.as_bytes().eq_ignore_ascii_case(cell))
        };
        first.cells.iter().take(MAX_COMPARED_NAMES).filter(|cell| is_known(cell)).count() * 2
            > first.filled().min(MAX_COMPARED_NAMES)
    };
    let known_names = options.names.as_ref().or(first_file.map(|first_file| &first_file.names));
    match (guess, first_file) {
        _ if known_names.is_some_and(|names| repeats(names)) => true,
        (HeaderGuess::Unknown, _) if options.names.is_some() => false,
        (HeaderGuess::Unknown | HeaderGuess::Mixed { .. }, Some(first_file)) => first_file.has_header,
        (HeaderGuess::Mixed { is_header }, None) => {
            notes.push(format!(
                "'{}': the first row was taken for {}, though it could be either; choose with {{header: true}} \
                 or {{header: false}}",
                file.name,
                if is_header { "a header" } else { "data" }
            ));
            is_header
        }
        _ => guess.is_header(),
    }
}

/// Whether the rows have `count` cells, and after them only blank ones.
fn width_if_blank_after(count: usize, rows: &[Record]) -> Option<usize> {
    let width = usual_width(rows, 1).filter(|&width| width >= count)?;
    let is_regular = |row: &Record| row.width() != width || row.cells[count..].iter().all(Vec::is_empty);
    // A lone row with a spare cell is ragged, not the file's format.
    let is_consistent = width == count || rows.iter().all(|row| row.width() != count);
    (is_consistent && rows.iter().all(is_regular)).then_some(width)
}

fn header_names(header: &Record, rows: &[Record]) -> (usize, Vec<String>) {
    let named = header.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
    let (width, count) = match width_if_blank_after(named, rows) {
        Some(width) => (width, named),
        None => (header.width(), if rows.is_empty() { named } else { header.width() }),
    };
    let names: Vec<_> =
        header.cells[..count].iter().map(|cell| String::from_utf8_lossy(cell).into_owned()).collect();
    (width, distinct_names(&names))
}

fn given_names(
    file: &InputFile,
    names: &[String],
    first: &Record,
    rows: &[Record],
) -> Result<(usize, Vec<String>)> {
    let width = usual_width(rows, 1).unwrap_or(first.width());
    let has_final_delimiter = width == names.len() + 1 && width_if_blank_after(names.len(), rows).is_some();
    if has_final_delimiter {
        return Ok((width, names.to_vec()));
    }
    if names.len() != width && names.len() != first.width() {
        return exec_err!(
            "option 'names' has {} names, but '{}' has {width} columns; give one for each",
            names.len(),
            file.name
        );
    }
    Ok((names.len(), names.to_vec()))
}

/// Whether spaces beside the delimiters are the file's style, as in `a, b` or `a | b`, and not data.
fn is_padded(table: &[Record]) -> bool {
    let is_always_padded = |rows: &[Record]| {
        let inner = rows.iter().flat_map(|row| {
            let after = row.padding.iter().skip(1).map(|cell| cell.map(|(start, _)| start));
            let before = row.padding.iter().map(|cell| cell.map(|(_, end)| end));
            before.zip(after).filter_map(|(before, after)| Some(before? || after?))
        });
        inner.fold(None, |all, padded| Some(all.unwrap_or(true) && padded)).unwrap_or(false)
    };
    is_always_padded(table.get(1..).unwrap_or_default())
}
