//! Users' text, made safe to show and cut to fit.

use std::borrow::Cow;

/// Spells out the control characters other than `kept`, so that data cannot command a terminal.
pub fn printable<'a>(text: &'a str, kept: &[char]) -> Cow<'a, str> {
    let reorders_text = |c: char| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let is_barred_from_xml = |c: char| matches!(c, '\u{fffe}' | '\u{ffff}');
    let is_unsafe =
        |c: char| (c.is_control() || reorders_text(c) || is_barred_from_xml(c)) && !kept.contains(&c);
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unsafe(c) { safe.extend(c.escape_default()) } else { safe.push(c) }
    }
    safe.into()
}

/// As the content or a quoted attribute of an HTML or SVG element.
pub fn escaped(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in printable(text, &['\n', '\r', '\t']).chars() {
        match c {
            '&' => safe.push_str("&amp;"),
            '<' => safe.push_str("&lt;"),
            '>' => safe.push_str("&gt;"),
            '"' => safe.push_str("&quot;"),
            '\'' => safe.push_str("&#39;"),
            _ => safe.push(c),
        }
    }
    safe
}

/// With an ellipsis in place of all past `most` characters.
pub fn abridged(text: &str, most: usize) -> Cow<'_, str> {
    match text.char_indices().nth(most) {
        Some((end, _)) => format!("{}…", &text[..end]).into(),
        None => text.into(),
    }
}

/// Text as a chart keeps it: one line, of a length that could be read.
pub fn label(text: &str) -> String {
    const MAX_CHARACTERS: usize = 200;
    printable(&abridged(text, MAX_CHARACTERS), &[]).into_owned()
}

/// How wide each character is, in pixels or in a terminal's columns.
#[derive(Clone, Copy)]
pub struct Font(pub fn(char) -> f64);

impl Font {
    pub fn width(self, text: &str) -> f64 {
        text.chars().map(self.0).sum()
    }

    pub fn widest(self, texts: impl IntoIterator<Item = impl AsRef<str>>) -> f64 {
        texts.into_iter().map(|text| self.width(text.as_ref())).fold(0.0, f64::max)
    }

    /// Drops the middle, since names that are alike tend to differ at one of their ends.
    pub fn shortened(self, text: &str, room: f64) -> String {
        if self.width(text) <= room {
            return text.to_owned();
        }
        let room = room - self.width("…");
        let start = &text[..self.fitting_bytes(text.chars(), room * 0.7)];
        let end = self.fitting_bytes(text[start.len()..].chars().rev(), room - self.width(start));
        format!("{start}…{}", &text[text.len() - end..])
    }

    /// Lines broken at spaces.
    pub fn wrapped(self, text: &str, room: f64) -> Vec<String> {
        let mut lines: Vec<String> = Vec::new();
        for word in text.split(' ').filter(|word| !word.is_empty()) {
            match lines.last_mut() {
                Some(line) if self.width(line) + self.width(" ") + self.width(word) <= room => {
                    line.extend([" ", word]);
                }
                _ => lines.push(self.shortened(word, room)),
            }
        }
        lines
    }

    fn fitting_bytes(self, characters: impl Iterator<Item = char>, mut room: f64) -> usize {
        let fits = |c: &char| {
            room -= self.0(*c);
            room >= 0.0
        };
        characters.take_while(fits).map(char::len_utf8).sum()
    }
}
