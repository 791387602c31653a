//! Line and scatter charts.

use super::canvas::{Canvas, Position};
use super::frame::Frame;
use super::palette::{colour, variant};
use crate::charts::content::{Chart, Kind};

/// A line of at most this many points shows each one.
const FEW_POINTS: usize = 30;

pub fn draw(chart: &Chart, canvas: &mut Canvas) {
    let (frame, up) = Frame::upright(canvas, &chart.y, chart.values(1));
    let across = frame.bottom_axis(canvas, &chart.x, chart.values(0));
    for points in chart.points.chunk_by(|a, b| a[2] == b[2]) {
        let series = points[0][2] as usize;
        let positions =
            points.iter().map(|&[x, y, _]| (frame.x(across.fraction(x)), frame.y(up.fraction(y))));
        let positions: Vec<_> = positions.collect();
        match (chart.kind, chart.points.len()) {
            (Kind::Line, _) => {
                line(canvas, series, &positions, 1.8);
                if positions.len() <= FEW_POINTS || positions.iter().all(|other| *other == positions[0]) {
                    markers(canvas, series, &positions[..positions.len().min(FEW_POINTS)], 3.0, 1.0);
                }
            }
            (_, ..=100) => markers(canvas, series, &positions, 3.8, 0.85),
            (_, ..=1000) => markers(canvas, series, &positions, 2.8, 0.65),
            _ => markers(canvas, series, &positions, 2.0, 0.45),
        }
    }
}

pub fn line(canvas: &mut Canvas, series: usize, positions: &[Position], width: f64) {
    let mut corners: Vec<_> = positions.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    corners.dedup();
    canvas.add(&format!(
        r#"<polyline fill="none" stroke="{}" stroke-width="{width}" stroke-linejoin="round" stroke-dasharray="{}" points="{}"/>"#,
        colour(series),
        ["none", "7 3", "2 2", "9 2 2 2"][variant(series)],
        corners.join(" ")
    ));
}

/// Neighbouring series differ in shape too, for print and for readers who confuse colours.
pub fn markers(canvas: &mut Canvas, series: usize, positions: &[Position], radius: f64, opacity: f64) {
    let (half, whole) = (radius * 1.2, radius * 2.4);
    let side = radius * 1.8;
    let outline = match (series % 10 + variant(series)) % 4 {
        0 => None,
        1 => Some(format!("m-{0:.1}-{0:.1}h{side:.1}v{side:.1}h-{side:.1}z", side / 2.0)),
        2 => Some(format!("m0-{half:.1}l{half:.1} {0:.1}h-{whole:.1}z", radius * 2.1)),
        _ => Some(format!("m0-{half:.1}l{half:.1} {half:.1}-{half:.1} {half:.1}-{half:.1}-{half:.1}z")),
    };
    let marker = |(x, y): &Position| match &outline {
        Some(outline) => format!(r#"<path d="M{x:.1} {y:.1}{outline}"/>"#),
        None => format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}"/>"#),
    };
    let markers: String = positions.iter().map(marker).collect();
    canvas.add(&format!(r#"<g fill="{}" fill-opacity="{opacity}">{markers}</g>"#, colour(series)));
}
