//! Bar charts. Bars of numbers and times stand up; bars of text lie down, so that their names can be read.

use super::canvas::{AXIS, Canvas, FONT, MIDDLE, MUTED};
use super::frame::{Frame, GAP};
use super::palette::{colour, variant};
use crate::charts::axis_scale::bar_values;
use crate::charts::content::{Chart, Point, Scale};
use crate::charts::labels::bar_labels;
use crate::charts::numbers::readable;

pub fn draw(chart: &Chart, canvas: &mut Canvas) {
    match chart.x.scale {
        Scale::Names(_) => lying(chart, canvas),
        _ => standing(chart, canvas),
    }
}

pub fn paint(series: usize) -> String {
    match ["1", "0.6", "0.3", "0"][variant(series)] {
        "1" => format!(r#"fill="{}""#, colour(series)),
        opacity => format!(r#"fill="{0}" fill-opacity="{opacity}" stroke="{0}""#, colour(series)),
    }
}

fn hint(chart: &Chart, &[level, value, series]: &Point) -> String {
    let series = chart.series().get(series as usize).map(|name| format!(", {name}")).unwrap_or_default();
    format!("{}{series}: {}", chart.x.levels()[level as usize], readable(value))
}

fn standing(chart: &Chart, canvas: &mut Canvas) {
    let base = bar_values(chart).next().unwrap_or_default();
    let (frame, up) = Frame::upright(canvas, &chart.y, bar_values(chart));
    let across = frame.bottom_axis(canvas, &chart.x, chart.values(0));
    let is_grouped = chart.points.windows(2).any(|pair| pair[0][0] == pair[1][0]);
    let lanes = if is_grouped { chart.series().len().max(1) } else { 1 } as f64;
    let slot = frame.width / chart.x.levels().len() as f64;
    let is_histogram = !is_grouped && chart.x.levels().len() > 12;
    let width = (slot * if is_histogram { 0.92 } else { 0.78 } / lanes).min(90.0);
    let labels = bar_labels(chart);
    let shows_values = FONT.widest(&labels) * 0.92 <= width.max(slot / lanes - 12.0);
    let foot = frame.y(up.fraction(base));
    for (point @ &[level, value, series], label) in chart.points.iter().zip(&labels) {
        let lane = if is_grouped { series } else { 0.0 };
        let left = frame.x(across.fraction(level)) + (lane - lanes / 2.0) * width;
        let end = frame.y(up.fraction(value));
        let size = (width, (end - foot).abs());
        canvas.rectangle((left, end.min(foot)), size, &paint(series as usize), &hint(chart, point));
        if shows_values {
            let attributes = format!(r#"{MIDDLE} {MUTED} font-size="11""#);
            canvas.text((left + width / 2.0, end.min(foot) - 8.0), label, &attributes);
        }
    }
    canvas.rule((frame.left, foot), (frame.x(1.0), foot), AXIS);
}

fn lying(chart: &Chart, canvas: &mut Canvas) {
    let base = bar_values(chart).next().unwrap_or_default();
    let (thickness, spacing) = if chart.points.len() <= 12 { (20.0, 9.0) } else { (13.0, 5.0) };
    let groups: Vec<_> = chart.points.chunk_by(|a, b| a[0] == b[0]).collect();
    let height = chart.points.len() as f64 * thickness + (groups.len() + 1) as f64 * spacing;
    let mut frame = Frame::new(canvas, Frame::level_room(canvas, &chart.x), height);
    let labels = bar_labels(chart);
    frame.width -= (FONT.widest(&labels) - 14.0).clamp(0.0, frame.width / 2.0);
    let across = frame.bottom_axis(canvas, &chart.y, bar_values(chart));
    let foot = frame.x(across.fraction(base));
    let (mut top, mut middles, mut labels) = (frame.top, Vec::new(), labels.iter());
    for group in groups {
        top += spacing;
        middles.push(top + group.len() as f64 * thickness / 2.0);
        for (point @ &[_, value, series], label) in group.iter().zip(&mut labels) {
            let end = frame.x(across.fraction(value));
            let size = ((end - foot).abs(), thickness);
            canvas.rectangle((end.min(foot), top), size, &paint(series as usize), &hint(chart, point));
            let position = (end.max(foot) + GAP - 2.0, top + thickness / 2.0);
            canvas.text(position, label, &format!(r#"{MUTED} font-size="11""#));
            top += thickness;
        }
    }
    canvas.rule((foot, frame.top), (foot, frame.y(0.0)), AXIS);
    frame.left_levels(canvas, &chart.x, middles.into_iter());
}
