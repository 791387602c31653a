//! Heatmaps, and their colour scale.

use super::canvas::{AXIS, Canvas, FONT, MARGIN, MIDDLE, MUTED};
use super::frame::{Frame, GAP};
use crate::charts::colour::{Colour, ColourScale, is_dark};
use crate::charts::content::{Chart, Scale};
use crate::charts::labels::cell_values;
use crate::charts::numbers::{readable, with_same_decimals};

/// The picture grows up to this width to give each cell its value or name.
const WIDEST: f64 = 1100.0;
const VALUE_SCALE: f64 = 11.0 / 12.0;

pub fn draw(chart: &Chart, canvas: &mut Canvas) {
    let (columns, rows) = (chart.x.levels().len() as f64, chart.y.levels().len() as f64);
    let (colours, values) = (ColourScale::new(chart), cell_values(chart));
    let mut frame = Frame::new(canvas, Frame::level_room(canvas, &chart.y), 0.0);
    let for_values = FONT.widest(&values) * VALUE_SCALE + 6.0;
    let for_names = if matches!(chart.x.scale, Scale::Names(_)) { 16.0 } else { 0.0 };
    let least = [for_values, for_names].into_iter().find(|cell| frame.left + cell * columns <= WIDEST);
    let width = (frame.width / columns).min(130.0).max(least.unwrap_or(0.0));
    let shows_values = width >= for_values;
    let least_height = if shows_values || matches!(chart.y.scale, Scale::Names(_)) { 16.0 } else { 4.0 };
    let height = (width * 0.7).min(560.0 / rows).clamp(least_height, 56.0).round();
    (frame.width, frame.height) = (width * columns, height * rows);

    let seam = if width.min(height) >= 12.0 { 1.0 } else { 0.0 };
    for (&[column, row, value], text) in chart.points.iter().zip(&values) {
        let (left, top, colour) = (frame.left + column * width, frame.top + row * height, colours.of(value));
        let (x, y) = (&chart.x.levels()[column as usize], &chart.y.levels()[row as usize]);
        let hint = if seam > 0.0 { format!("{x}, {y}: {}", readable(value)) } else { String::new() };
        canvas.rectangle((left, top), (width - seam, height - seam), &paint(colour), &hint);
        if shows_values {
            let ink = if is_dark(colour) { r##" fill="#fff""## } else { "" };
            let middle = (left + (width - seam) / 2.0, top + (height - seam) / 2.0);
            canvas.text(middle, text, &format!(r#"{MIDDLE} font-size="11" pointer-events="none"{ink}"#));
        }
    }
    let middles = (0..rows as usize).map(|row| frame.top + (row as f64 + 0.5) * height);
    frame.left_levels(canvas, &chart.y, middles);
    let visible_width = canvas.width;
    canvas.width = canvas.width.max(frame.x(1.0) + MARGIN);
    frame.bottom_axis(canvas, &chart.x, chart.values(0));
    colour_bar(chart, &colours, canvas, frame.left, (visible_width - frame.left - 3.0 * MARGIN).min(260.0));
}

fn paint([red, green, blue]: Colour) -> String {
    format!(r##"fill="#{red:02x}{green:02x}{blue:02x}" shape-rendering="crispEdges""##)
}

/// Made of slices, since a gradient needs a name that no other picture in the page has.
fn colour_bar(chart: &Chart, colours: &ColourScale, canvas: &mut Canvas, left: f64, width: f64) {
    const SLICES: u8 = 52;
    const HEIGHT: f64 = 10.0;
    let top = canvas.bottom + 18.0;
    canvas.text((left, top - 10.0), &FONT.shortened(chart.z_label(), canvas.width - left - MARGIN), MUTED);
    let slice = width / f64::from(SLICES);
    for index in (0..SLICES).map(f64::from) {
        let colour = colours.at((index + 0.5) / f64::from(SLICES));
        canvas.rectangle((left + index * slice, top), (slice + 0.3, HEIGHT), &paint(colour), "");
    }
    let marks = [colours.low, colours.low.midpoint(colours.high), colours.high];
    let labels = with_same_decimals(marks.into_iter(), 3);
    let is_crowded = FONT.widest(&labels) + GAP > width / 2.0;
    for (fraction, label) in [0.0, 0.5, 1.0].into_iter().zip(&labels) {
        let is_shown =
            if colours.low < colours.high { fraction != 0.5 || !is_crowded } else { fraction == 0.5 };
        if is_shown {
            let x = left + fraction * width;
            canvas.rule((x, top + HEIGHT), (x, top + HEIGHT + 3.0), AXIS);
            canvas.text((x, top + HEIGHT + 12.0), label, &format!(r#"{MIDDLE} {MUTED} font-size="11""#));
        }
    }
    canvas.bottom = top + HEIGHT + 24.0;
}
