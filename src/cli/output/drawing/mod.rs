//! A chart as lines of text.

mod bars;
mod canvas;
mod heatmap;
mod points;

use crate::charts::{Chart, Kind};
pub use canvas::{Canvas, DEFAULT_WIDTH};

pub fn draw(chart: &Chart, canvas: &mut Canvas) {
    canvas.paragraph(&chart.title, "1");
    match chart.kind {
        _ if chart.points.is_empty() => {}
        Kind::Line | Kind::Scatter => points::draw(chart, canvas),
        Kind::Bar => bars::draw(chart, canvas),
        Kind::Heatmap => heatmap::draw(chart, canvas),
    }
    chart.notes().iter().for_each(|note| canvas.paragraph(note, ""));
}
