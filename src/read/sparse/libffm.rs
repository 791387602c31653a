//! The libffm format: on each line a label, and then `field:index:value` triples, counted from 0.

use super::{DETECTION_LINES, Example, parse_label, without_comment, zero_based};
use crate::read::text::excerpt;
use crate::read::text::lines::{finite_number, lines, split_once, whole_number, words};

pub fn looks_like(text: &[u8]) -> bool {
    let lines = lines(text).map(without_comment).filter(|line| !line.is_empty()).take(DETECTION_LINES);
    let has_label = |line: &[u8]| words(line).next().and_then(finite_number).is_some();
    // A table may have a time of day in each cell, or one triple after a tab.
    let is_example = |line: &&[u8]| {
        let triples = words(line).skip(1).take_while(|word| triple(word).is_some());
        let count = triples.clone().count();
        // The last word may be cut off.
        let is_all_triples = words(line).count() <= count + 2;
        has_label(line)
            && is_all_triples
            && (count > 1 || words(line).count() == 2 && line.contains(&b' '))
            && !triples.clone().all(is_time_of_day)
    };
    let with_features = lines.clone().filter(|line| words(line).nth(1).is_some());
    lines.clone().next().is_some_and(has_label)
        && with_features.clone().filter(is_example).count() * 2 > with_features.count()
}

fn is_time_of_day(word: &[u8]) -> bool {
    split_once(word, b':').is_some_and(|(hour, rest)| {
        hour.len() <= 2 && matches!(rest, [b'0'..=b'5', _, b':', b'0'..=b'5', b'0'..=b'9', ..])
    })
}

fn triple(word: &[u8]) -> Option<(i32, u64, f64)> {
    let (field, rest) = split_once(word, b':')?;
    let (index, value) = split_once(rest, b':')?;
    Some((whole_number(field).filter(|&field| field >= 0)?, whole_number(index)?, finite_number(value)?))
}

/// An index may be repeated, as it is where hashed features collide.
pub(super) fn parse(line: &[u8], size: Option<u32>, example: &mut Example) -> Result<(), String> {
    let mut words = words(line);
    example.label = Some(parse_label(words.next().unwrap_or_default())?);
    example.fields.clear();
    for word in words {
        let Some((field, index, value)) = triple(word) else {
            return Err(format!(
                "'{}' is not a field, an index and a finite value, such as 0:3:0.5; fix the row",
                excerpt(word)
            ));
        };
        let index = zero_based(index, 0, size)?;
        example.entries.push((index, value));
        example.fields.push((index, field));
    }
    example.fields.sort_unstable();
    example.fields.dedup_by_key(|&mut (index, _)| index);
    Ok(())
}
