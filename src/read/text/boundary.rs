//! Finds where records start in the middle of a file, even with line breaks inside quotes.

use std::io::{self, Read};
use std::ops::Range;

use datafusion::common::Result;
use memchr::{memchr, memchr2};

use super::file::TextFile;
use super::split::{Dialect, MAX_RECORD_BYTES, record_ends};
use crate::read::files::Slice;

const STEP_BYTES: usize = 256 << 10;

/// Cuts a plain file into about `count` ranges of whole records, or gives `None` where that is not certain.
pub fn cut(text: &TextFile, dialect: Dialect, count: usize) -> Result<Option<Vec<Range<u64>>>> {
    let file = text.file.slice(0, text.records.end)?;
    let (first, end) = (text.records.start, file.end());
    let mut starts = vec![first];
    for part in 1..count as u64 {
        let near = first + end.saturating_sub(first) / count as u64 * part;
        match record_start(&file, near, dialect).map_err(|error| text.file.unreadable(error))? {
            Some(start) => starts.push(start),
            None => return Ok(None),
        }
    }
    starts.push(end.max(first));
    starts.sort_unstable();
    starts.dedup();
    Ok(Some(starts.windows(2).map(|pair| pair[0]..pair[1]).collect()))
}

/// The start of a record at or after `near`.
///
/// The next line break is either inside quotes or not. It is not if no quote follows within the longest
/// row. Otherwise the text is split on both assumptions, until they agree that a record ends.
fn record_start(file: &Slice, near: u64, dialect: Dialect) -> io::Result<Option<u64>> {
    let Some(line_break) = find(file, near, |text| memchr2(b'\n', b'\r', text))? else {
        return Ok(None);
    };
    let Some(quote) = dialect.quote else { return Ok(Some(line_break + 1)) };
    let Some(next_quote) = find(file, line_break, |text| memchr(quote, text))? else {
        return Ok(Some(line_break + 1));
    };
    let mut text = Vec::new();
    file.starting_at(line_break).take(next_quote - line_break + STEP_BYTES as u64).read_to_end(&mut text)?;
    let if_outside = record_ends(&text, dialect);
    text[0] = quote;
    // A line break stands between the supposed opening quote and the text, as it does in the file.
    text.insert(1, b'\n');
    let if_inside = record_ends(&text, dialect);
    let agreed = if_outside.into_iter().find(|end| if_inside.binary_search(&(end + 1)).is_ok());
    Ok(agreed.map(|end| line_break + end as u64))
}

/// Looks as far as the longest row.
fn find(file: &Slice, from: u64, search: impl Fn(&[u8]) -> Option<usize>) -> io::Result<Option<u64>> {
    let mut text = file.starting_at(from).take(MAX_RECORD_BYTES as u64);
    let (mut window, mut offset) = (vec![0; STEP_BYTES], from);
    while let count @ 1.. = text.read(&mut window)? {
        if let Some(found) = search(&window[..count]) {
            return Ok(Some(offset + found as u64));
        }
        offset += count as u64;
    }
    Ok(None)
}
