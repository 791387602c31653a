//! A chart as a picture. It needs no style sheet, script or font file, so it can stand alone or in a page.

mod bars;
mod canvas;
mod frame;
mod heatmap;
mod palette;
mod points;

use super::content::{Chart, Kind};
use super::text::escaped;
use canvas::{Canvas, FONT, MARGIN, MUTED};

/// In pixels.
pub const USUAL_WIDTH: f64 = 760.0;

/// An `svg` element. A heatmap may be wider than `width`, to keep its values readable.
pub fn draw(chart: &Chart, width: f64) -> String {
    let mut canvas = Canvas::new(width);
    canvas.paragraph(&chart.title, 1.25, r#"font-weight="600""#);
    if !chart.points.is_empty() {
        legend(chart, &mut canvas);
        match chart.kind {
            Kind::Line | Kind::Scatter => points::draw(chart, &mut canvas),
            Kind::Bar => bars::draw(chart, &mut canvas),
            Kind::Heatmap => heatmap::draw(chart, &mut canvas),
        }
    }
    for note in chart.notes() {
        canvas.paragraph(&note, 0.92, MUTED);
    }
    canvas.finish(&if chart.title.is_empty() { chart.description() } else { chart.title.clone() })
}

fn legend(chart: &Chart, canvas: &mut Canvas) {
    const ROW: f64 = 19.0;
    const GAP: f64 = 14.0;
    if chart.series().is_empty() {
        return;
    }
    let key = if chart.kind == Kind::Line { 28.0 } else { 16.0 };
    let room = (canvas.width - 2.0 * MARGIN - key).min(320.0);
    let heading = chart.legend_heading(FONT, room);
    let (mut x, mut y) = (MARGIN + FONT.width(&heading) + GAP, canvas.bottom + ROW / 2.0);
    canvas.text((MARGIN, y), &heading, MUTED);
    for (series, name) in chart.series().iter().enumerate() {
        let label = FONT.shortened(name, room);
        let width = key + FONT.width(&label);
        if x + width > canvas.width - MARGIN {
            (x, y) = (MARGIN, y + ROW);
        }
        canvas.add(&format!("<g><title>{}</title>", escaped(name)));
        match chart.kind {
            Kind::Line => points::line(canvas, series, &[(x, y), (x + key - 6.0, y)], 2.5),
            Kind::Scatter => points::markers(canvas, series, &[(x + 5.0, y)], 4.0, 1.0),
            _ => canvas.rectangle((x, y - 5.5), (11.0, 11.0), &bars::paint(series), ""),
        }
        canvas.text((x + key, y), &label, "");
        canvas.add("</g>");
        x += width + GAP;
    }
    canvas.bottom = y + ROW / 2.0;
}
