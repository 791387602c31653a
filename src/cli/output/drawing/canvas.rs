//! Lines of text for a terminal, and helpers that fit text to a width.

use unicode_width::UnicodeWidthChar;

use crate::charts::text::{Font, printable};

pub const FONT: Font = Font(|c| c.width().unwrap_or(0) as f64);
/// Narrower than this, nothing can be read.
const MIN_WIDTH: usize = 30;
/// Lines and bars gain nothing from more.
pub const DEFAULT_WIDTH: usize = 100;
pub const COLOURS: [&str; 6] = ["34", "33", "32", "31", "35", "36"];

/// Lines of text no wider than a terminal.
pub struct Canvas {
    pub width: usize,
    pub has_colour: bool,
    pub lines: Vec<String>,
}

impl Canvas {
    pub fn new(width: usize, has_colour: bool) -> Self {
        Self { width: width.max(MIN_WIDTH), has_colour, lines: Vec::new() }
    }

    pub fn paragraph(&mut self, text: &str, style: &str) {
        for line in FONT.wrapped(&printable(text, &[]), self.width as f64) {
            self.lines.push(self.styled(&line, style));
        }
    }

    pub fn lines(&self) -> impl Iterator<Item = &str> {
        self.lines.iter().map(|line| line.trim_end())
    }

    /// Puts `items`, each with its width, on as few lines as hold them.
    pub fn list(&mut self, items: impl IntoIterator<Item = (String, usize)>) {
        let mut used = self.width;
        for (item, width) in items {
            match self.lines.last_mut() {
                Some(line) if used + 3 + width <= self.width => {
                    line.extend(["   ", &item]);
                    used += 3 + width;
                }
                _ => {
                    self.lines.push(item);
                    used = width;
                }
            }
        }
    }

    /// `style` is the parameters of an ANSI escape.
    pub fn styled(&self, text: &str, style: &str) -> String {
        if self.has_colour && !style.is_empty() {
            format!("\x1b[{style}m{text}\x1b[0m")
        } else {
            text.to_owned()
        }
    }
}

pub fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

pub fn width(text: &str) -> usize {
    FONT.width(&printable(text, &[])) as usize
}

pub fn widest(texts: impl IntoIterator<Item = impl AsRef<str>>) -> usize {
    texts.into_iter().map(|text| width(text.as_ref())).max().unwrap_or(0)
}

/// A user's text, safe to print and no wider than `room`.
pub fn fitted(text: &str, room: usize) -> String {
    FONT.shortened(&printable(text, &[]), room as f64)
}

pub fn left_aligned(text: &str, room: usize) -> String {
    let text = fitted(text, room);
    format!("{text}{}", " ".repeat(room.saturating_sub(width(&text))))
}

pub fn right_aligned(text: &str, room: usize) -> String {
    let text = fitted(text, room);
    format!("{}{text}", " ".repeat(room.saturating_sub(width(&text))))
}
