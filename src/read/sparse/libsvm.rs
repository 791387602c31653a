//! The LIBSVM format: on each line a label, perhaps a query's `qid:7`, and then `index:value` pairs.

use super::{DETECTION_LINES, Example, parse_label, without_comment, zero_based};
use crate::read::text::excerpt;
use crate::read::text::lines::{finite_number, lines, split_once, whole_number, words};

const QUERY_PREFIX: &[u8] = b"qid:";

pub fn looks_like(text: &[u8]) -> bool {
    let mut lines = lines(text).map(without_comment).filter(|line| !line.is_empty()).take(DETECTION_LINES);
    // The start of a line is enough, and all that a sample may hold. `1 12:30` with a tab is a table.
    let is_example = |line: &[u8]| {
        let start: Vec<_> = words(line).take(2).collect();
        let mut example = Example::default();
        parse(&start.join(&b' '), 0, None, &mut example).is_ok()
            && !line.contains(&b',')
            && (line.contains(&b' ') || example.query.is_some())
    };
    lines.find(|line| words(line).nth(1).is_some() || finite_number(line).is_none()).is_some_and(is_example)
}

pub(super) fn parse(
    line: &[u8],
    first_index: u32,
    size: Option<u32>,
    example: &mut Example,
) -> Result<(), String> {
    let mut words = words(line).peekable();
    example.label = Some(parse_label(words.next().unwrap_or_default())?);
    let query = |word: &[u8]| {
        whole_number(&word[QUERY_PREFIX.len()..])
            .ok_or_else(|| format!("'{}' is not a query's number, such as qid:7; fix the row", excerpt(word)))
    };
    example.query = words.next_if(|word| word.starts_with(QUERY_PREFIX)).map(query).transpose()?;
    for word in words {
        let pair =
            split_once(word, b':').and_then(|(index, value)| whole_number(index).zip(finite_number(value)));
        let Some((index, value)) = pair else {
            return Err(format!(
                "'{}' is not an index and a finite value, such as 3:0.5; fix the row",
                excerpt(word)
            ));
        };
        example.entries.push((zero_based(index, first_index, size)?, value));
    }
    example.entries.sort_unstable_by_key(|&(index, _)| index);
    match example.entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        Some(pair) => Err(format!("index {} appears twice; fix the row", pair[0].0 + first_index)),
        None => Ok(()),
    }
}
