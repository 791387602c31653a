//! Heatmaps, as a grid of values. Columns that do not fit continue below.

use super::canvas::{Canvas, fitted, left_aligned, right_aligned, widest, width};
use crate::charts::Chart;
use crate::charts::colour::{Colour, ColourScale, is_dark};
use crate::charts::labels::cell_values;
use crate::charts::numbers::readable;

pub fn draw(chart: &Chart, canvas: &mut Canvas) {
    let (columns, rows) = (chart.x.levels(), chart.y.levels());
    let (colours, values) = (ColourScale::new(chart), cell_values(chart));
    let mut cells = vec![vec![None; columns.len()]; rows.len()];
    for (&[column, row, value], text) in chart.points.iter().zip(&values) {
        cells[row as usize][column as usize] = Some((text.as_str(), colours.of(value)));
    }

    // Names that would spread the grid too wide give way to numbers, with a key.
    let named_width = widest(columns).max(widest(&values)) + 2;
    let is_numbered = widest(columns) > widest(&values).max(6)
        && widest(rows).min(canvas.width / 3) + named_width * columns.len() > canvas.width;
    let numbers = || (1..=columns.len()).map(|number| format!("#{number}"));
    let keyed =
        || numbers().zip(columns).map(|(number, name)| format!("{number} {name}")).collect::<Vec<_>>();
    let headings = if is_numbered { numbers().collect() } else { columns.to_vec() };
    let rows_are_key = is_numbered && columns == rows;
    let rows = if rows_are_key { keyed() } else { rows.to_vec() };

    let margin = widest(&rows).min(canvas.width / 3);
    let tight = widest(&headings).max(widest(&values)) + 1;
    let is_roomy = margin + (tight + 1) * columns.len() <= canvas.width;
    let cell_width = (tight + usize::from(is_roomy)).min(canvas.width - margin);
    let (x, y) = (&chart.x.label, &chart.y.label);
    canvas.paragraph(&format!("{} by {x} (across) and {y} (down)", chart.z_label()), "");
    let panels = columns.len().div_ceil((canvas.width - margin) / cell_width);
    let per_panel = columns.len().div_ceil(panels);
    for first in (0..columns.len()).step_by(per_panel) {
        let panel = first..columns.len().min(first + per_panel);
        let heading = headings[panel.clone()].iter().map(|heading| right_aligned(heading, cell_width));
        canvas.lines.push(" ".repeat(margin) + &heading.collect::<String>());
        for (name, cells) in rows.iter().zip(&cells) {
            let cells = cells[panel.clone()].iter().map(|cell| match cell {
                Some((text, colour)) => canvas.styled(&right_aligned(text, cell_width), &style(*colour)),
                None => right_aligned("·", cell_width),
            });
            let line = left_aligned(name, margin) + &cells.collect::<String>();
            canvas.lines.push(line);
        }
    }
    if is_numbered && !rows_are_key {
        let room = canvas.width;
        canvas.list(keyed().iter().map(|key| (fitted(key, room), width(key).min(room))));
    }
    if canvas.has_colour {
        let swatches = (0..=10).map(|step| canvas.styled(" ", &style(colours.at(f64::from(step) / 10.0))));
        let (low, high) = (readable(colours.low), readable(colours.high));
        let scale = format!("{low} {} {high}", swatches.collect::<String>());
        canvas.lines.push(scale);
    }
}

/// From the 256 colours that nearly every terminal has.
fn style(colour: Colour) -> String {
    let [red, green, blue] = colour.map(|part| part.saturating_sub(35) / 40);
    format!("38;5;{};48;5;{}", if is_dark(colour) { 231 } else { 16 }, 16 + 36 * red + 6 * green + blue)
}
