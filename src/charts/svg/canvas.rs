//! SVG elements, laid out from the top down. All text passes through here, and is escaped.

use crate::charts::text::{Font, escaped};

pub const MARGIN: f64 = 12.0;
pub const MUTED: &str = r##"fill="#59636e""##;
pub const MIDDLE: &str = r#"text-anchor="middle""#;
pub const END: &str = r#"text-anchor="end""#;
pub const GRID: &str = "#e4e8ec";
pub const AXIS: &str = "#8c959f";

const FONT_SIZE: f64 = 12.0;

/// The reader's font is not known, so these are the widths of a broad one.
pub const FONT: Font = Font(|c| {
    FONT_SIZE
        * match c {
            'i' | 'j' | 'l' | 'I' | '.' | ',' | ':' | ';' | '\'' | ' ' => 0.32,
            'f' | 'r' | 't' | '-' | '(' | ')' | '[' | ']' | '/' => 0.4,
            'm' | 'w' | 'M' | 'W' | '%' | '@' | '…' | '\u{2e80}'.. => 1.0,
            'A'..='Z' | '<' | '=' | '>' | '+' | '&' => 0.76,
            '0'..='9' => 0.64,
            _ => 0.61,
        }
});

pub type Position = (f64, f64);

pub struct Canvas {
    pub width: f64,
    /// How far down the drawing has come.
    pub bottom: f64,
    elements: String,
}

impl Canvas {
    pub fn new(width: f64) -> Self {
        Self { width, bottom: MARGIN, elements: String::new() }
    }

    pub fn add(&mut self, markup: &str) {
        self.elements.extend([markup, "\n"]);
    }

    /// `y` is the middle of the letters' height.
    pub fn text(&mut self, (x, y): Position, text: &str, attributes: &str) {
        self.add(&format!(r#"<text x="{x:.1}" y="{:.1}" {attributes}>{}</text>"#, y + 4.0, escaped(text)));
    }

    /// Turned anticlockwise.
    pub fn turned_text(&mut self, (x, y): Position, degrees: u8, text: &str, attributes: &str) {
        self.text((x, y), text, &format!(r#"{attributes} transform="rotate(-{degrees} {x:.1} {y:.1})""#));
    }

    /// Wrapped text below all else, at `scale` times the usual size.
    pub fn paragraph(&mut self, text: &str, scale: f64, attributes: &str) {
        // Bold letters are a tenth wider.
        let lines = FONT.wrapped(text, (self.width - 2.0 * MARGIN) / scale / 1.1);
        let attributes = format!(r#"font-size="{:.0}" {attributes}"#, FONT_SIZE * scale);
        for line in &lines {
            self.text((MARGIN, self.bottom + 9.0 * scale), line, &attributes);
            self.bottom += 17.0 * scale;
        }
        self.bottom += if lines.is_empty() { 0.0 } else { 3.0 };
    }

    pub fn rule(&mut self, (x1, y1): Position, (x2, y2): Position, colour: &str) {
        self.add(&format!(
            r#"<path d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}" stroke="{colour}" shape-rendering="crispEdges"/>"#
        ));
    }

    /// A `hint` shows under the pointer.
    pub fn rectangle(&mut self, (x, y): Position, (width, height): (f64, f64), paint: &str, hint: &str) {
        let end = if hint.is_empty() {
            "/>".to_owned()
        } else {
            format!("><title>{}</title></rect>", escaped(hint))
        };
        self.add(&format!(
            r#"<rect x="{x:.2}" y="{y:.2}" width="{width:.2}" height="{height:.2}" {paint}{end}"#
        ));
    }

    pub fn finish(self, name: &str) -> String {
        let (width, height) = (self.width.ceil(), (self.bottom + MARGIN / 2.0).ceil());
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\" role=\"img\" aria-label=\"{name}\" font-size=\"{FONT_SIZE}\" \
             font-family=\"system-ui, 'Segoe UI', Helvetica, Arial, sans-serif\" fill=\"#1f2328\">\n\
             <title>{name}</title>\n<rect width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>\n{}</svg>\n",
            self.elements,
            name = escaped(name),
        )
    }
}
