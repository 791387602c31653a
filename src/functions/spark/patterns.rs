//! Regular expressions, with the meanings that Java gives them.

use std::ops::Range;
use std::rc::Rc;

use datafusion::arrow::array::BooleanArray;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use regex::{CaptureLocations, Regex};

use super::call::{Call, Parsed, push_text, quote};
use super::function::{BOOLEAN, Function, TEXT, TEXTS, kernel};
use super::syntax::Parameter::{Integer, Text};
use crate::values::Recent;

pub static FUNCTIONS: &[&Function] = &[
    &RLIKE,
    &kernel(
        "regexp_extract(text, pattern [, group]): A group of the first match, by default group 1; '' with no match.",
        &[Text, Text, Integer],
        TEXT,
        |call| {
            let mut matcher = Parsed::new(Matcher::new);
            call.write_texts(|row, found| {
                let (text, matcher) = (call.text(0).value(row), matcher.get(call.text(1).value(row))?);
                let group = matcher.group(call, row)?;
                found.push_str(matcher.capture(text, 0, group).map_or("", |(_, group)| group));
                Ok(true)
            })
        },
    ),
    &kernel(
        "regexp_extract_all(text, pattern [, group]): That group of each match.",
        &[Text, Text, Integer],
        TEXTS,
        |call| {
            let mut matcher = Parsed::new(Matcher::new);
            call.write_lists(|row, found| {
                let (text, matcher) = (call.text(0).value(row), matcher.get(call.text(1).value(row))?);
                let (group, mut start) = (matcher.group(call, row)?, Some(0));
                while let Some((whole, group)) = start.and_then(|start| matcher.capture(text, start, group)) {
                    push_text(found, group)?;
                    start = next_start(text, &whole);
                }
                Ok(true)
            })
        },
    ),
    &kernel(
        "regexp_substr(text, pattern): The first match; NULL if there is none.",
        &[Text, Text],
        TEXT,
        |call| {
            let mut matcher = Parsed::new(Matcher::new);
            call.write_texts(|row, text| {
                let found = matcher.get(call.text(1).value(row))?.regex.find(call.text(0).value(row));
                text.push_str(found.map_or("", |found| found.as_str()));
                Ok(!text.is_empty())
            })
        },
    ),
    &kernel(
        "split(text, pattern [, limit]): The parts between the matches of a regular expression; at most limit of them.",
        &[Text, Text, Integer],
        TEXTS,
        |call| {
            let mut matcher = Parsed::new(Matcher::new);
            call.write_lists(|row, parts| {
                let limit = usize::try_from(call.integer_or(2, row, 0)).ok().filter(|&limit| limit > 0);
                let matcher = matcher.get(call.text(1).value(row))?;
                matcher.split(call.text(0).value(row), limit).try_for_each(|part| push_text(parts, part))?;
                Ok(true)
            })
        },
    ),
];

pub static RLIKE: Function =
    kernel("rlike(text, pattern): Whether a part of the text matches.", &[Text, Text], BOOLEAN, |call| {
        let mut matcher = Parsed::new(Matcher::new);
        call.collect::<BooleanArray, _>(|row| {
            Ok(Some(matcher.get(call.text(1).value(row))?.regex.is_match(call.text(0).value(row))))
        })
    });

pub struct Matcher {
    regex: Rc<Regex>,
    groups: CaptureLocations,
}

impl Matcher {
    pub fn new(pattern: &str) -> Result<Self> {
        thread_local!(static COMPILED: Recent<String, Rc<Regex>> = Recent::default());
        let compile = || {
            let regex = Regex::new(&from_java(pattern)).map_err(|error| {
                let error = error.to_string();
                let fault = error.rsplit("error: ").next().unwrap_or_default();
                exec_datafusion_err!(
                    "{} is not a regular expression that works here: {fault}",
                    quote(pattern)
                )
            })?;
            Ok((pattern.to_owned(), Rc::new(regex)))
        };
        let regex = COMPILED.with(|compiled| compiled.get(|known| known == pattern, compile))?;
        Ok(Self { groups: regex.capture_locations(), regex })
    }

    /// A pattern with no group gives the whole match, as in DuckDB; Spark refuses that call.
    fn group(&self, call: &Call, row: usize) -> Result<usize> {
        let count = self.groups.len() - 1;
        let group = call.integer_or(2, row, count.min(1) as i64);
        match usize::try_from(group) {
            Ok(group) if group <= count => Ok(group),
            _ => exec_err!("the group must be from 0 to {count} for this pattern, not {group}"),
        }
    }

    /// The first match from `start` on, and the text of one of its groups.
    fn capture<'a>(&mut self, text: &'a str, start: usize, group: usize) -> Option<(Range<usize>, &'a str)> {
        let whole = self.regex.captures_read_at(&mut self.groups, text, start)?.range();
        Some((whole, self.groups.get(group).map_or("", |(start, end)| &text[start..end])))
    }

    pub fn split<'a>(&self, text: &'a str, limit: Option<usize>) -> impl Iterator<Item = &'a str> {
        let find = move |start: usize| Some(self.regex.find_at(text, start)?.range());
        let matches = std::iter::successors(find(0), move |last| find(next_start(text, last)?));
        // Java drops an empty match at the start, and Spark that of an empty pattern at the end.
        let separates = move |found: &Range<usize>| {
            found.end > 0 && !(self.regex.as_str().is_empty() && found.start == text.len())
        };
        let separators = matches.filter(separates).take(limit.map_or(usize::MAX, |limit| limit - 1));
        separators.chain(std::iter::once(text.len()..text.len())).scan(0, move |start, separator| {
            Some(&text[std::mem::replace(start, separator.end)..separator.start])
        })
    }
}

/// Unlike the `regex` crate, Java finds an empty match straight after another match.
fn next_start(text: &str, last: &Range<usize>) -> Option<usize> {
    if last.is_empty() {
        Some(last.end + text[last.end..].chars().next()?.len_utf8())
    } else {
        Some(last.end)
    }
}

/// Java's classes such as `\d` hold only ASCII, it quotes with `\Q` and `\E`, and any symbol may be escaped.
fn from_java(pattern: &str) -> String {
    const POSIX: [&str; 11] =
        ["Alnum", "Alpha", "ASCII", "Blank", "Cntrl", "Digit", "Lower", "Punct", "Space", "Upper", "XDigit"];
    let (mut translated, mut rest) = (String::new(), pattern);
    while let Some((before, after)) = rest.split_once('\\') {
        translated += before;
        let mut letters = after.chars();
        let Some(letter) = letters.next() else { return translated + "\\" };
        rest = letters.as_str();
        let posix = rest.strip_prefix('{').and_then(|rest| rest.split_once('}'));
        let class = match (letter.to_ascii_lowercase(), posix) {
            ('d', _) => Some("digit"),
            ('s', _) => Some("space"),
            ('w', _) => Some("word"),
            ('p', Some((name, after))) if POSIX.contains(&name) => {
                rest = after;
                Some(name)
            }
            _ => None,
        };
        translated += &match (class, letter) {
            (Some(class), _) => {
                format!("[[:{}{}:]]", if letter.is_uppercase() { "^" } else { "" }, class.to_lowercase())
            }
            (_, 'Q') => {
                let quoted;
                (quoted, rest) = rest.split_once("\\E").unwrap_or((rest, ""));
                regex::escape(quoted)
            }
            _ if letter.is_ascii_alphanumeric() => format!("\\{letter}"),
            _ => regex::escape(letter.encode_utf8(&mut [0; 4])),
        };
    }
    translated + rest
}
