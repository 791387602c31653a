//! Bar charts, a line to each bar.

use super::canvas::{Canvas, DEFAULT_WIDTH, colour, fitted, left_aligned, right_aligned, widest};
use crate::charts::axis_scale::{bar_values, share};
use crate::charts::labels::bar_labels;
use crate::charts::{Chart, Scale, extent};

const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];

pub fn draw(chart: &Chart, canvas: &mut Canvas) {
    let all = canvas.width.min(DEFAULT_WIDTH);
    let values = bar_labels(chart);
    let value_room = widest(&values).min(all / 2);
    let name_room = (all - value_room) / if chart.series().is_empty() { 2 } else { 4 } - 2;
    let level_room = widest(chart.x.levels().iter().chain([&chart.x.label])).min(name_room);
    let series_room =
        widest(chart.series().iter().map(String::as_str).chain([chart.z_label()])).min(name_room);
    let names = |level: &str, series: &str| match chart.series() {
        [] => left_aligned(level, level_room),
        _ => format!("{}  {}", left_aligned(level, level_room), left_aligned(series, series_room)),
    };
    let heading = names(&chart.x.label, chart.z_label());
    let room = all.saturating_sub(widest([&heading]) + value_room + 4).max(1);
    canvas.lines.push(format!("{heading}  {}", fitted(&chart.y.caption(), value_room + 2 + room)));

    let scaled = |value: f64| if matches!(chart.y.scale, Scale::Log) { value.log10() } else { value };
    let (low, high) = extent(bar_values(chart).map(scaled));
    let column = |value: f64| if low < high { share(scaled(value), low, high) * room as f64 } else { 0.0 };
    let base = bar_values(chart).next().unwrap_or_default();
    let foot = column(base).round() as usize;
    let mut previous = None;
    for (&[level, value, series], text) in chart.points.iter().zip(&values) {
        let (level, series) = (level as usize, series as usize);
        if previous.is_some_and(|previous| level > previous + 1) {
            canvas.lines.push("⋮".to_owned());
        }
        let length = (column(value) - column(base)).abs();
        let (left, right) = if value < base {
            (bar_leftwards(length.min(foot as f64)), String::new())
        } else {
            (String::new(), bar_rightwards(length.min((room - foot) as f64)))
        };
        let level_name = if previous == Some(level) { "" } else { &chart.x.levels()[level] };
        canvas.lines.push(format!(
            "{}  {} {}│{}",
            names(level_name, chart.series().get(series).map_or("", String::as_str)),
            right_aligned(text, value_room),
            canvas.styled(&right_aligned(&left, foot), if left.is_empty() { "" } else { colour(series) }),
            canvas.styled(&right, colour(series)),
        ));
        previous = Some(level);
    }
}

fn bar_rightwards(length: f64) -> String {
    let eighths = (length * 8.0).round() as usize;
    "█".repeat(eighths / 8) + EIGHTHS[eighths % 8]
}

fn bar_leftwards(length: f64) -> String {
    let halves = (length * 2.0).round() as usize;
    "▐".repeat(halves % 2) + &"█".repeat(halves / 2)
}
