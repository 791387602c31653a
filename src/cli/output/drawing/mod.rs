//! A chart as lines of text.

mod bars;
mod heatmap;
mod points;

use unicode_width::UnicodeWidthChar;

use crate::charts::text::{Font, printable};
use crate::charts::{Chart, Kind};

const FONT: Font = Font(|c| c.width().unwrap_or(0) as f64);
/// Narrower than this, nothing can be read.
const NARROWEST: usize = 30;
/// Lines and bars gain nothing from more.
pub const USUAL_WIDTH: usize = 100;
const COLOURS: [&str; 6] = ["34", "33", "32", "31", "35", "36"];

/// Lines of text no wider than a terminal.
pub struct Sheet {
    width: usize,
    has_colour: bool,
    lines: Vec<String>,
}

impl Sheet {
    pub fn new(width: usize, has_colour: bool) -> Self {
        Self { width: width.max(NARROWEST), has_colour, lines: Vec::new() }
    }

    pub fn draw(&mut self, chart: &Chart) {
        self.paragraph(&chart.title, "1");
        match chart.kind {
            _ if chart.points.is_empty() => {}
            Kind::Line | Kind::Scatter => points::draw(chart, self),
            Kind::Bar => bars::draw(chart, self),
            Kind::Heatmap => heatmap::draw(chart, self),
        }
        chart.notes().iter().for_each(|note| self.paragraph(note, ""));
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
    fn list(&mut self, items: impl IntoIterator<Item = (String, usize)>) {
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
    fn styled(&self, text: &str, style: &str) -> String {
        if self.has_colour && !style.is_empty() {
            format!("\x1b[{style}m{text}\x1b[0m")
        } else {
            text.to_owned()
        }
    }
}

fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

fn width(text: &str) -> usize {
    FONT.width(&printable(text, &[])) as usize
}

fn widest(texts: impl IntoIterator<Item = impl AsRef<str>>) -> usize {
    texts.into_iter().map(|text| width(text.as_ref())).max().unwrap_or(0)
}

/// A user's text, safe to print and no wider than `room`.
fn fitted(text: &str, room: usize) -> String {
    FONT.shortened(&printable(text, &[]), room as f64)
}

fn left_aligned(text: &str, room: usize) -> String {
    let text = fitted(text, room);
    format!("{text}{}", " ".repeat(room.saturating_sub(width(&text))))
}

fn right_aligned(text: &str, room: usize) -> String {
    let text = fitted(text, room);
    format!("{}{text}", " ".repeat(room.saturating_sub(width(&text))))
}
