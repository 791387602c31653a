//! Orders text as people do: `C2` before `C10`, and `[-5, 0)` before `[0, 5)`.

use std::cmp::Ordering;

/// A name as runs of text, each with the number that follows it.
#[derive(PartialEq, PartialOrd)]
pub struct NameOrder(Vec<(String, Option<f64>)>);

impl NameOrder {
    pub fn new(name: &str) -> Self {
        let name = name.to_lowercase();
        let mut rest = name.trim_start_matches(['[', '(', '<', '>', '=', '≤', '≥', ' ']);
        let (mut parts, mut text) = (Vec::new(), String::new());
        while let Some(c) = rest.chars().next() {
            // After a word or number, as in a date, a dash is no minus sign.
            let may_be_signed = text.ends_with([' ', '=', '[', '(']) || (text.is_empty() && parts.is_empty());
            match leading_number(rest).filter(|_| c != '-' || may_be_signed) {
                Some((number, length)) => {
                    parts.push((std::mem::take(&mut text), Some(number)));
                    rest = &rest[length..];
                }
                None => {
                    text.push(c);
                    rest = &rest[c.len_utf8()..];
                }
            }
        }
        parts.push((text, None));
        Self(parts)
    }

    pub fn compare(&self, other: &Self) -> Ordering {
        self.partial_cmp(other).unwrap_or(Ordering::Equal)
    }

    /// Whether the name is a number or a range of them.
    pub fn is_numeric(&self) -> bool {
        self.0.len() > 1 && self.0.iter().all(|(text, _)| !text.contains(char::is_alphabetic))
    }
}

/// The number and its length in bytes.
fn leading_number(text: &str) -> Option<(f64, usize)> {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    if !unsigned.starts_with(|c: char| c.is_ascii_digit()) && !text.starts_with("-inf") {
        return None;
    }
    fast_float2::parse_partial(text).ok()
}
