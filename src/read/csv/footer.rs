//! Finds what ends a report: total rows, which would double every sum, and notes.

use std::ops::Range;

use super::options::CsvOptions;
use super::preview::{Record, records};
use crate::read::cells::{DecimalMark, Number};
use crate::read::files::Sample;
use crate::read::text::{Dialect, TextFile, excerpt, line_breaks};

const WORDS: &[&str] = &[
    "total",
    "totals",
    "grand total",
    "sum",
    "totale",
    "totales",
    "totaal",
    "totalt",
    "total general",
    "total geral",
    "total général",
    "summe",
    "gesamt",
    "gesamtsumme",
    "razem",
    "suma",
    "итого",
    "合計",
    "总计",
];
/// How far from the end total rows are looked for.
const TAIL_BYTES: usize = 16 << 10;
const MAX_NOTES: usize = 5;
/// Ends text files from DOS.
const END_OF_FILE: u8 = 0x1a;

#[derive(Clone, Copy, PartialEq)]
enum Label {
    /// `Total: Campaigns`, which is no value.
    WithColon,
    /// `Total`, which could be a name.
    Bare,
}

/// The offset at which the rows of data end. Only a file that `may_be_report` is searched for totals and notes.
pub fn end_of_rows(
    file: &TextFile,
    dialect: Dialect,
    may_be_report: bool,
    sample: &Sample,
    options: &CsvOptions,
    notes: &mut Vec<String>,
) -> u64 {
    let first_row = file.records.start as usize;
    let (offset, text) = match sample.fragments.last() {
        _ if sample.is_complete => (first_row as u64, &sample.head[first_row..]),
        Some((offset, fragment)) if sample.encoding == encoding_rs::UTF_8 => (*offset, &fragment[..]),
        _ => return u64::MAX,
    };
    let (text, mut end) = match text.strip_suffix(&[END_OF_FILE]) {
        Some(text) => (text, offset + text.len() as u64),
        None => (text, u64::MAX),
    };
    let tail_start =
        text[..text.len().saturating_sub(TAIL_BYTES)].iter().rposition(|byte| b"\r\n".contains(byte));
    let tail_start = tail_start.unwrap_or(0);
    if !may_be_report {
        return end;
    }
    let mut tail: Vec<_> = records(text, tail_start, true, dialect).collect();
    let name = &file.file.name;
    if let Some(first) = first_note(&tail, text) {
        notes.push(format!(
            "'{name}': dropped the notes below the table, from '{}' on",
            excerpt(&text[tail[first].span.clone()])
        ));
        end = offset + tail[first].span.start as u64;
        tail.truncate(first);
    }
    let (rows, totals) =
        tail.split_at(tail.iter().rposition(|record| label(record).is_none()).map_or(0, |last| last + 1));
    let Some(first) = totals.first().filter(|_| !options.keep_totals) else { return end };
    let shown = excerpt(first_cell(first));
    let has_colon = totals.iter().all(|record| label(record) == Some(Label::WithColon));
    let is_common = rows.iter().any(|record| label(record) == label(first));
    if has_colon
        || (sample.is_complete && !is_common && holds_a_sum(first, &text[..first.span.start], dialect))
    {
        let (count, rows) = (totals.len(), if totals.len() == 1 { "row" } else { "rows" });
        notes.push(format!(
            "'{name}': dropped {count} total {rows}, from '{shown}' on; keep them with {{totals: true}}"
        ));
        end = offset + first.span.start as u64;
    } else {
        notes.push(format!(
            "'{name}': the row '{shown}' near the end may be a total, and was kept; filter it out with WHERE, \
             or silence this with {{totals: true}}"
        ));
    }
    end
}

/// Notes are a few last rows with a phrase in the first cell alone, set off from the table by an empty row.
fn first_note(tail: &[Record], text: &[u8]) -> Option<usize> {
    let is_note = |record: &Record| record.filled() == 1 && record.cells[0].contains(&b' ');
    let last_row = tail.iter().rposition(|record| !is_note(record))?;
    let gap = tail[last_row].span.end..tail.get(last_row + 1)?.span.start;
    let is_set_off = |gap: Range<usize>| line_breaks(&text[gap]).count() > 1;
    // Where every row is followed by an empty one, that says nothing.
    let is_double_spaced = last_row > 0 && is_set_off(tail[last_row - 1].span.end..tail[last_row].span.start);
    let is_report = !is_double_spaced || label(&tail[last_row]).is_some();
    (tail.len() - last_row - 1 <= MAX_NOTES && is_set_off(gap) && is_report).then_some(last_row + 1)
}

fn first_cell(record: &Record) -> &[u8] {
    record.cells.iter().find(|cell| !cell.is_empty()).map_or(&[], |cell| cell)
}

fn label(record: &Record) -> Option<Label> {
    let cell = str::from_utf8(first_cell(record)).ok()?.to_lowercase();
    let (word, label) =
        cell.split_once([':', '：']).map_or((&cell[..], Label::Bare), |(word, _)| (word, Label::WithColon));
    // "Sum: ..." is as likely to start free text.
    (WORDS.contains(&word.trim()) && !(word == "sum" && label == Label::WithColon)).then_some(label)
}

/// Whether a number in `total` is the sum of its column, or the row has a label and nothing else.
fn holds_a_sum(total: &Record, above: &[u8], dialect: Dialect) -> bool {
    let adds_up = |mark| {
        let value = |cell: &[u8]| Number::parse(cell, mark).map_or(0.0, |number| number.double);
        let mut sums = vec![0.0; total.width()];
        for record in records(above, 0, true, dialect) {
            sums.iter_mut().zip(&record.cells).for_each(|(sum, cell)| *sum += value(cell));
        }
        sums.iter()
            .zip(&total.cells)
            .any(|(&sum, cell)| sum != 0.0 && (sum - value(cell)).abs() <= sum.abs() * 1e-9)
    };
    total.filled() == 1 || adds_up(DecimalMark::Point) || adds_up(DecimalMark::Comma)
}
