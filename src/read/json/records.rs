//! Finds the objects in JSON text: one to a line, one after another, or in an array.

use memchr::memchr2;

use super::parse::{Failure, Kind, Value, parse};
use crate::read::text::{RowError, SkippedRows, excerpt};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Records {
    /// Each object is on its own line, so a bad one can be skipped.
    Lines,
    Sequence,
    InArray,
}

/// Skips leading comments and code fences, so that they are reported as bad JSON and not read as CSV.
pub fn skip_comments(text: &[u8]) -> &[u8] {
    let mut text = text.trim_ascii_start();
    while matches!(text, [b'#' | b'`', ..] | [b'/', b'/' | b'*', ..]) {
        text = text[memchr2(b'\n', b'\r', text).unwrap_or(text.len())..].trim_ascii_start();
    }
    text
}

impl Records {
    pub fn detect(text: &[u8]) -> Self {
        let text = skip_comments(text);
        let line = text[..memchr2(b'\n', b'\r', text).unwrap_or(text.len())].trim_ascii();
        match parse(text) {
            Ok(Value { kind: Kind::Object(_), text }) if text.len() == line.len() => Self::Lines,
            Err(Failure::Invalid(..)) if line.starts_with(b"{") && line.ends_with(b"}") => Self::Lines,
            _ => Self::Sequence,
        }
    }

    /// Takes one object, or what stands between two, and gives the bytes taken: 0 if it needs more text.
    pub fn next<'a>(
        &mut self,
        text: &'a [u8],
        is_last: bool,
        errors: &mut Vec<RowError>,
    ) -> Result<(usize, Option<Value<'a>>), RowError> {
        let cut_off = || RowError::new(0, "the JSON ends too early; the file is cut off, so get it again");
        match (text.first(), *self) {
            (None, Self::InArray) if is_last => Err(cut_off()),
            (None, _) => Ok((0, None)),
            (Some(byte), _) if byte.is_ascii_whitespace() => {
                Ok((text.len() - text.trim_ascii_start().len(), None))
            }
            (_, Self::Lines) => {
                let Some(end) = memchr2(b'\n', b'\r', text).or(is_last.then_some(text.len())) else {
                    return Ok((0, None));
                };
                let problem = match parse(&text[..end]) {
                    Ok(Value { kind: Kind::Object(_), text: object })
                        if object.len() < text[..end].trim_ascii().len() =>
                    {
                        format!("expected the end of the line, not '{}'", excerpt(&text[object.len()..end]))
                    }
                    Ok(object @ Value { kind: Kind::Object(_), .. }) => return Ok((end, Some(object))),
                    Err(Failure::Invalid(problem, _)) => problem,
                    _ => format!("expected a whole object, not '{}'", excerpt(&text[..end])),
                };
                errors.push(RowError::new(0, format!("{problem}; fix the row{}", SkippedRows::HINT)));
                Ok((end, None))
            }
            (Some(b'['), Self::Sequence) | (Some(b','), Self::InArray) => {
                *self = Self::InArray;
                Ok((1, None))
            }
            (Some(b']'), Self::InArray) => {
                *self = Self::Sequence;
                Ok((1, None))
            }
            (Some(b'{'), _) => match parse(text) {
                Ok(object) => Ok((object.text.len(), Some(object))),
                Err(Failure::Unfinished) if is_last => Err(cut_off()),
                Err(Failure::Unfinished) => Ok((0, None)),
                Err(Failure::Invalid(problem, offset)) => {
                    Err(RowError::new(offset, format!("{problem}; fix the file")))
                }
            },
            _ => Err(RowError::new(
                0,
                format!("expected an object for each row, not '{}'; fix the file", excerpt(text)),
            )),
        }
    }
}
