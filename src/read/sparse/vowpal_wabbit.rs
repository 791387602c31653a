//! Vowpal Wabbit's format: `[label [weight [base]]] [tag]|namespace[:scale] feature[:value] ... |namespace ...`.
//!
//! A feature is hashed as the text `namespace=feature`, which is how `hash_features` hashes a list or a map.

use ctrsql_learn::murmur::{self, Murmur};

use super::{DETECTION_LINES, Example};
use crate::read::text::excerpt;
use crate::read::text::lines::{finite_number, lines, split_once, words};

/// As many as Vowpal Wabbit's own default of 18 bits gives.
pub const DEFAULT_BUCKETS: u32 = 1 << 18;

/// `1 | a b` is also a row of a table with padded pipes, so without the extension `.vw` most lines must show more.
pub fn looks_like(name: &str, text: &[u8]) -> bool {
    let lines: Vec<_> = lines(text).filter(|line| !line.starts_with(b"#")).take(DETECTION_LINES).collect();
    let has_extension =
        name.rsplit('/').next().is_some_and(|name| name.split('.').skip(1).any(|part| part == "vw"));
    let has_bar = |line: &&[u8]| line.contains(&b'|');
    if has_extension && lines.first().is_some_and(has_bar) {
        return true;
    }
    let (mut example, mut namespaces) = (Example::default(), Vec::new());
    let (mut with_values, mut with_namespaces) = (0, 0);
    for (number, line) in lines.iter().enumerate() {
        let parts = split_once(line, b'|').filter(|(start, _)| {
            let is_tag_alone = !start.is_empty() && !start.contains(&b' ') && !start.starts_with(b"'");
            !is_tag_alone && !line.contains(&b'\t') && parse_start(start, &mut example).is_ok()
        });
        let (start, rest) = match parts {
            Some(parts) => parts,
            None if number == 0 => return false,
            None => continue,
        };
        let sections = rest.split(|&byte| byte == b'|');
        let is_quoted_tag =
            words(start).last().is_some_and(|tag| tag.starts_with(b"'") && !tag.ends_with(b"'"));
        // Only a table would start several sections with a space, since those all have one namespace.
        let is_table = sections.clone().filter(|section| section.starts_with(b" ")).count() > 1;
        let has_values = !is_table && sections.clone().flat_map(words).any(has_name_and_value);
        with_values += usize::from(is_quoted_tag || has_values);
        let named = sections.filter(|section| section.first().is_some_and(|first| *first != b' '));
        let filled = named.clone().filter(|section| words(section).nth(1).is_some());
        if filled.clone().count() * 2 > named.count() && !line.ends_with(b"|") {
            with_namespaces += 1;
            namespaces.extend(filled.filter_map(|section| words(section).next()));
        }
    }
    // Namespaces recur, unlike the first words of a table's cells.
    let uses = namespaces.len();
    namespaces.sort_unstable();
    namespaces.dedup();
    let is_recurring = namespaces.len() * 2 <= uses || lines.len() == 1;
    with_values * 2 > lines.len() || (with_namespaces * 2 > lines.len() && is_recurring)
}

/// As `price:0.5` has, but neither `12:30` nor `http://host:80`.
fn has_name_and_value(word: &[u8]) -> bool {
    split_once(word, b':').is_some_and(|(name, value)| {
        let is_hour = name.len() <= 2 && name.iter().all(u8::is_ascii_digit) && value.len() == 2;
        !is_hour && finite_number(value).is_some()
    })
}

pub(super) fn parse(line: &[u8], buckets: u32, example: &mut Example) -> Result<(), String> {
    let Some((start, rest)) = split_once(line, b'|') else {
        return Err(format!("'{}' has no | before its features; fix the row", excerpt(line)));
    };
    parse_start(start, example)?;
    for section in rest.split(|&byte| byte == b'|') {
        let mut words = words(section);
        let is_named = section.first().is_some_and(|first| !first.is_ascii_whitespace());
        let (namespace, scale) =
            name_and_value(if is_named { words.next() } else { None }.unwrap_or_default())?;
        let prefix = Murmur::of(namespace).then(b"=");
        let mut unnamed = 0;
        for word in words {
            let (name, value) = name_and_value(word)?;
            let hash = match name {
                // Values with no name, as in `:0.5 :2`, are known by their positions.
                [] => {
                    unnamed += 1;
                    prefix.then(itoa::Buffer::new().format(unnamed - 1).as_bytes())
                }
                _ => prefix.then(name),
            };
            match value * scale {
                0.0 => {}
                scaled if scaled.is_finite() => {
                    example.entries.push((murmur::bucket(hash.finish(), buckets), scaled))
                }
                _ => {
                    return Err(format!(
                        "'{}' is too large for its namespace's scale; fix the row",
                        excerpt(word)
                    ));
                }
            }
        }
    }
    Ok(())
}

/// A word whose value is text, such as `city:Paris`, is all name.
fn name_and_value(word: &[u8]) -> Result<(&[u8], f64), String> {
    let Some((name, value)) = split_once(word, b':') else { return Ok((word, 1.0)) };
    match fast_float2::parse::<f64, _>(value) {
        Ok(value) if value.is_finite() => Ok((name, value)),
        Err(_) if !value.is_empty() => Ok((word, 1.0)),
        _ => Err(format!(
            "'{}' is not a name and a finite value, such as price:0.5; fix the row",
            excerpt(word)
        )),
    }
}

/// Reads what stands before the first bar. Its last word is the tag if it starts with `'`, or touches the bar.
fn parse_start(start: &[u8], example: &mut Example) -> Result<(), String> {
    // The label would otherwise pass for a part of the tag.
    if start.windows(2).any(|pair| pair == "\u{a0}".as_bytes()) {
        return Err(format!("'{}' has a no-break space; replace it with a space", excerpt(start)));
    }
    let last = words(start).last().unwrap_or_default();
    let has_tag = last.starts_with(b"'") || start.last().is_some_and(|last| !last.is_ascii_whitespace());
    let tag = if has_tag { last.strip_prefix(b"'").unwrap_or(last) } else { b"" };
    example.tag.clear();
    example.tag.push_str(str::from_utf8(tag).map_err(|_| {
        format!(
            "the tag '{}' is not valid UTF-8; name the encoding, as in {{encoding: 'windows-1252'}}",
            excerpt(tag)
        )
    })?);
    let mut numbers = [None; 3];
    for (position, word) in words(start).take(words(start).count() - usize::from(has_tag)).enumerate() {
        let Some((slot, number)) = numbers.get_mut(position).zip(finite_number(word)) else {
            return Err(format!(
                "'{}' is not a label with at most a weight, a base and a 'tag, and labels of bandits or of several \
                 classes cannot be read; fix the row",
                excerpt(start.trim_ascii())
            ));
        };
        *slot = Some(number);
    }
    (example.label, example.weight, example.base) = (numbers[0], numbers[1].unwrap_or(1.0), numbers[2]);
    Ok(())
}
