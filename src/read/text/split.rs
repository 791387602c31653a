//! Finds the cells of delimited text, 64 bytes at a time.

use std::ops::Range;

use multiversion::multiversion;
use wide::u8x16;

use super::delimiter::Delimiter;

const BLOCK: usize = 64;
/// The longest row. Knowing it is what lets a file be cut without reading it from the start.
pub const MAX_RECORD_BYTES: usize = 16 << 20;
/// Ends a run once its text and offsets fill a core's first-level cache.
const CELLS_PER_RUN: usize = 4096;

/// A quote opens a cell only at its start, spaces aside. LF and CR each end a line, so CRLF gives a
/// line and an empty one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub delimiter: Delimiter,
    pub quote: Option<u8>,
    /// Inside quotes, `\"` is a quote and `\\` a backslash, as Spark writes them.
    pub backslash_escapes: bool,
}

impl Dialect {
    /// Whole lines, as one cell each.
    pub const LINES: Self = Self { delimiter: Delimiter::NONE, quote: None, backslash_escapes: false };

    /// A cell's value, without its quotes. A cell with text after its closing quote is taken as it is.
    #[inline]
    pub fn unquote<'a>(self, cell: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        let Some(quote) = self.quote else { return cell };
        let inner = match trim_spaces(cell) {
            [first, inner @ .., last] if *first == quote && *last == quote => inner,
            _ => return cell,
        };
        let escape = if self.backslash_escapes { b'\\' } else { quote };
        if !inner.iter().any(|&byte| byte == quote || byte == escape) {
            return inner;
        }
        scratch.clear();
        let mut bytes = inner.iter().copied().peekable();
        while let Some(byte) = bytes.next() {
            let escaped =
                bytes.next_if(|&next| (byte == quote || byte == escape) && (next == quote || next == byte));
            if byte == quote && escaped.is_none() {
                return cell;
            }
            scratch.push(escaped.unwrap_or(byte));
        }
        scratch
    }
}

fn trim_spaces(mut cell: &[u8]) -> &[u8] {
    while let [b' ', rest @ ..] | [rest @ .., b' '] = cell {
        cell = rest;
    }
    cell
}

/// The cells of a run of lines. A line is a range of cell numbers.
#[derive(Default)]
pub struct Split {
    /// Cell `n` is the bytes from `starts[n]` up to the separator before `starts[n + 1]`.
    /// What lies beyond the last line is spare room.
    starts: Vec<u32>,
    /// Where a delimiter has several bytes, the offset after the first byte that follows each cell. Otherwise empty.
    ends: Vec<u32>,
    /// The number of the cell after each line.
    line_ends: Vec<u32>,
    /// The cells with text after their closing quote, in order.
    pub misquoted: Vec<u32>,
    /// Whether any quote was seen.
    pub has_quotes: bool,
}

impl Split {
    /// Splits some whole lines at the start of `text`, `max_lines` at most, and gives their length.
    /// That is 0 if the first line is unfinished, which in the last text means a quote is never closed.
    pub fn run(&mut self, text: &[u8], dialect: Dialect, is_last: bool, max_lines: usize) -> usize {
        self.line_ends.clear();
        self.misquoted.clear();
        self.has_quotes = false;
        self.ends.clear();
        let part = &text[..text.len().min(i32::MAX as usize)];
        match dialect.delimiter {
            Delimiter::Byte(delimiter) => find_cells(self, part, delimiter, dialect, is_last, max_lines),
            _ => find_cells_bytewise(self, part, dialect, is_last, max_lines),
        }
        self.line_ends.truncate(max_lines);
        self.line_ends.last().map_or(0, |&cell| (self.starts[cell as usize] as usize).min(text.len()))
    }

    pub fn lines(&self) -> impl Iterator<Item = Range<usize>> {
        self.line_ends
            .iter()
            .scan(0, |start, &end| Some(std::mem::replace(start, end as usize)..end as usize))
    }

    /// The bytes of a run of cells.
    #[inline]
    pub fn span(&self, cells: &Range<usize>) -> Range<usize> {
        self.starts[cells.start] as usize..self.ends()[cells.end - 1] as usize - 1
    }

    #[inline]
    fn ends(&self) -> &[u32] {
        if self.ends.is_empty() { self.starts.get(1..).unwrap_or_default() } else { &self.ends }
    }

    #[inline]
    pub fn cell(&self, cell: usize) -> Range<usize> {
        self.span(&(cell..cell + 1))
    }

    /// The bytes of the cell that lies `column` after each of `first_cells`.
    #[inline]
    pub fn column(
        &self,
        first_cells: &[usize],
        column: usize,
    ) -> impl ExactSizeIterator<Item = Range<usize>> {
        // A slice held by value stays in registers while the caller writes to memory.
        let ends = self.ends().get(column..).unwrap_or_default();
        let starts = self.starts.get(column..column + ends.len()).unwrap_or_default();
        let ends = &ends[..starts.len()];
        first_cells.iter().map(move |&first| starts[first] as usize..ends[first] as usize - 1)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Quoting {
    NotYet,
    Open,
    /// The offset after the quote, which was the first of a pair if another stands there.
    Closed(usize),
}

impl Quoting {
    /// The state after the quote at `at`, in a cell that starts at `cell_start`.
    #[inline(always)]
    fn after_quote(self, text: &[u8], cell_start: usize, at: usize, dialect: Dialect) -> Self {
        let is_escaped = || text[..at].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 1;
        match self {
            Self::Open if dialect.backslash_escapes && is_escaped() => self,
            Self::Open => Self::Closed(at + 1),
            Self::NotYet if is_spaces(&text[cell_start..at]) => Self::Open,
            Self::Closed(after) if after == at => Self::Open,
            _ => self,
        }
    }

    /// Whether text follows the closing quote of a cell that ends at `end`.
    #[inline(always)]
    fn is_misquoted(self, text: &[u8], end: usize) -> bool {
        matches!(self, Self::Closed(after) if !is_spaces(&text[after..end]))
    }
}

#[inline(always)]
fn is_spaces(text: &[u8]) -> bool {
    text.iter().rev().all(|&byte| byte == b' ')
}

/// As [`find_cells`], for a delimiter of several bytes.
fn find_cells_bytewise(split: &mut Split, text: &[u8], dialect: Dialect, is_last: bool, max_lines: usize) {
    let is_line_break = |byte: &u8| b"\r\n".contains(byte);
    let is_unfinished = is_last && !text.last().is_none_or(is_line_break);
    let delimiter = dialect.delimiter.bytes();
    let (mut at, mut cell_start, mut quoting) = (0, 0, Quoting::NotYet);
    split.starts.clear();
    split.starts.push(0);
    while at < text.len() + usize::from(is_unfinished) {
        let (byte, rest) = (text.get(at).unwrap_or(&b'\n'), &text[at..]);
        let (length, ends_cell) = match dialect.delimiter {
            _ if Some(*byte) == dialect.quote => {
                (split.has_quotes, quoting) = (true, quoting.after_quote(text, cell_start, at, dialect));
                (1, false)
            }
            _ if quoting == Quoting::Open => (1, false),
            _ if is_line_break(byte) => (1, true),
            Delimiter::Spaces if matches!(byte, b' ' | b'\t') => {
                let run = rest.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
                (run, at > cell_start && !rest.get(run).is_none_or(is_line_break))
            }
            Delimiter::Text(_) if *byte == delimiter[0] && rest.starts_with(delimiter) => {
                (delimiter.len(), true)
            }
            _ => (1, false),
        };
        if ends_cell {
            if quoting.is_misquoted(text, at) {
                split.misquoted.push(split.ends.len() as u32);
            }
            (cell_start, quoting) = (at + length, Quoting::NotYet);
            split.ends.push(at as u32 + 1);
            split.starts.push(cell_start as u32);
            if is_line_break(byte) {
                split.line_ends.push(split.ends.len() as u32);
                if split.line_ends.len() >= max_lines || split.ends.len() >= CELLS_PER_RUN {
                    return;
                }
            }
        }
        at += length;
    }
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt", "x86_64+sse4.2+popcnt"))]
fn find_cells(
    split: &mut Split,
    text: &[u8],
    delimiter: u8,
    dialect: Dialect,
    is_last: bool,
    max_lines: usize,
) {
    // `starts[..=cells]` is filled, and `starts[0]` is always 0.
    let mut cells = 0;
    let mut quoting = Quoting::NotYet;
    let (blocks, rest) = text.as_chunks::<BLOCK>();
    let mut last_block = [0; BLOCK];
    last_block[..rest.len()].copy_from_slice(rest);
    // Ends a last line that has no line break.
    let is_unfinished = is_last && !matches!(text.last(), None | Some(b'\n' | b'\r'));
    last_block[rest.len()] = if is_unfinished { b'\n' } else { 0 };

    for number in 0..=blocks.len() {
        let (block, base) = (blocks.get(number).unwrap_or(&last_block), number * BLOCK);
        let lanes: [u8x16; 4] = bytemuck::cast(*block);
        let mut line_breaks = mask(lanes, |lane| equal(lane, b'\n') | equal(lane, b'\r'));
        let mut separators = line_breaks | mask(lanes, |lane| equal(lane, delimiter));
        let quotes = dialect.quote.map_or(0, |quote| mask(lanes, |lane| equal(lane, quote)));
        if split.starts.len() <= cells + BLOCK {
            split.starts.resize((cells + BLOCK) * 2, 0);
        }
        if quotes != 0 || quoting != Quoting::NotYet {
            split.has_quotes = true;
            separators = unquoted(split, text, base, cells, separators, quotes, dialect, &mut quoting);
            line_breaks &= separators;
        }
        while line_breaks != 0 {
            let up_to_break = line_breaks ^ (line_breaks - 1);
            split.line_ends.push(cells as u32 + (separators & up_to_break).count_ones());
            line_breaks &= line_breaks - 1;
        }
        // Writing a fixed number of offsets, some of them spare, avoids a mispredicted branch per block.
        let count = separators.count_ones() as usize;
        for group in split.starts[cells + 1..][..BLOCK].as_chunks_mut::<16>().0 {
            for start in group {
                *start = base as u32 + 1 + separators.trailing_zeros();
                separators &= separators.wrapping_sub(1);
            }
            if separators == 0 {
                break;
            }
        }
        cells += count;
        if split.line_ends.len() >= max_lines || (cells >= CELLS_PER_RUN && !split.line_ends.is_empty()) {
            return;
        }
    }
}

#[inline(always)]
fn equal(lane: u8x16, byte: u8) -> u8x16 {
    lane.simd_eq(u8x16::splat(byte))
}

#[inline(always)]
fn mask(lanes: [u8x16; 4], test: impl Fn(u8x16) -> u8x16) -> u64 {
    let bits = |lane: usize| u64::from(test(lanes[lane]).to_bitmask()) << (16 * lane);
    bits(0) | bits(1) | bits(2) | bits(3)
}

/// Those of a block's separators that lie outside quotes.
#[expect(clippy::too_many_arguments, reason = "the state of the loop that calls it, kept in registers")]
#[inline(always)]
fn unquoted(
    split: &mut Split,
    text: &[u8],
    base: usize,
    cells: usize,
    separators: u64,
    quotes: u64,
    dialect: Dialect,
    quoting: &mut Quoting,
) -> u64 {
    let mut cell_start = split.starts[cells] as usize;
    let (mut marks, mut kept) = (separators | quotes, 0u64);
    while marks != 0 {
        let bit = marks & marks.wrapping_neg();
        let at = base + marks.trailing_zeros() as usize;
        marks ^= bit;
        match (*quoting, quotes & bit != 0) {
            (Quoting::Open, false) => {}
            (before, true) => *quoting = before.after_quote(text, cell_start, at, dialect),
            (before, false) => {
                if before.is_misquoted(text, at) {
                    split.misquoted.push(cells as u32 + kept.count_ones());
                }
                (kept, cell_start, *quoting) = (kept | bit, at + 1, Quoting::NotYet);
            }
        }
    }
    kept
}

/// The offset after the last whole record of a text that starts with one, or 0.
pub fn last_record_end(text: &[u8], dialect: Dialect) -> usize {
    if dialect.quote.is_some_and(|quote| memchr::memchr(quote, text).is_some()) {
        return record_ends(text, dialect).last().copied().unwrap_or(0);
    }
    memchr::memrchr2(b'\n', b'\r', text).map_or(0, |end| end + 1)
}

pub fn record_ends(text: &[u8], dialect: Dialect) -> Vec<usize> {
    let (mut split, mut ends, mut start) = (Split::default(), Vec::new(), 0);
    while let taken @ 1.. = split.run(&text[start..], dialect, false, usize::MAX) {
        ends.extend(split.lines().map(|line| start + split.span(&line).end + 1));
        start += taken;
    }
    ends
}
