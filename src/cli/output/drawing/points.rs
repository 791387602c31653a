//! Line and scatter charts, in Braille dots. Series that colour cannot tell apart get a character each.

use super::canvas::{COLOURS, Canvas, DEFAULT_WIDTH, FONT, colour, fitted, right_aligned, widest, width};
use crate::charts::axis_scale::AxisScale;
use crate::charts::{Chart, Kind, MAX_SERIES};

const MARKS: &[u8; MAX_SERIES] = b"*o+x#@%&=~ABCDEFGHJKLMNPQRSTUVWYZ2345678";
/// Where different series meet.
const SHARED_MARK: char = '•';
/// The bit of each dot in a Braille character, by row and column.
const DOTS: [[u8; 2]; 4] = [[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]];

/// So few single dots would be overlooked.
const FEW_POINTS: usize = 50;

#[derive(Clone, Copy, PartialEq)]
enum Marker {
    Dots,
    Discs,
    Marks,
}

#[derive(Clone, Copy, Default)]
struct Cell {
    dots: u8,
    series: usize,
    is_shared: bool,
}

struct Grid(Vec<Vec<Cell>>);

impl Grid {
    /// The position is counted in dots, from the top left.
    fn set(&mut self, (x, y): (f64, f64), series: usize) {
        let (x, y) = (x.round() as usize, y.round() as usize);
        let cell = &mut self.0[y / 4][x / 2];
        cell.is_shared |= cell.dots != 0 && cell.series != series;
        cell.dots |= DOTS[y % 4][x % 2];
        cell.series = series;
    }

    fn join(&mut self, from: (f64, f64), to: (f64, f64), series: usize) {
        let steps = (to.0 - from.0).abs().max((to.1 - from.1).abs()).ceil();
        for part in (1..steps as usize).map(|step| step as f64 / steps) {
            self.set((from.0 + (to.0 - from.0) * part, from.1 + (to.1 - from.1) * part), series);
        }
    }
}

pub fn draw(chart: &Chart, canvas: &mut Canvas) {
    let up = AxisScale::new(&chart.y, chart.values(1), 5);
    // A whole number of rows from tick to tick keeps them evenly spaced.
    let steps = up.ticks.len().saturating_sub(1).max(1);
    let rows = 15usize.div_ceil(steps) * steps + 1;
    let margin = widest(up.labels()).min(canvas.width / 2);
    let columns = canvas.width.min(DEFAULT_WIDTH) - margin - 3;
    let across = AxisScale::across(&chart.x, chart.values(0), columns as f64, FONT);
    // Both ends of an axis lie in the middle of a character.
    let x_dot = |x: f64| 0.5 + across.fraction(x) * (2 * (columns - 1)) as f64;
    let y_dot = |y: f64| 1.5 + (1.0 - up.fraction(y)) * (4 * (rows - 1)) as f64;

    let mut grid = Grid(vec![vec![Cell::default(); columns]; rows]);
    let mut previous = None;
    for &[x, y, series] in &chart.points {
        let (dot, series) = ((x_dot(x), y_dot(y)), series as usize);
        if let Some((from, _)) = previous.filter(|(_, its)| chart.kind == Kind::Line && *its == series) {
            grid.join(from, dot, series);
        }
        grid.set(dot, series);
        previous = Some((dot, series));
    }

    let marker = match chart.series().len() {
        series if series > if canvas.has_colour { COLOURS.len() } else { 1 } => Marker::Marks,
        series if chart.points.len() <= if chart.kind == Kind::Line { series.max(1) } else { FEW_POINTS } => {
            Marker::Discs
        }
        _ => Marker::Dots,
    };
    canvas.lines.push(fitted(&chart.y.caption(), canvas.width));
    for (row, cells) in grid.0.iter().enumerate() {
        let tick = up.ticks.iter().find(|(value, _)| y_dot(*value).round() as usize / 4 == row);
        let (label, edge) = tick.map_or(("", '│'), |(_, label)| (label, '┤'));
        let cells: String = cells.iter().map(|cell| character(*cell, marker, canvas)).collect();
        canvas.lines.push(format!("{} {edge}{cells}", right_aligned(label, margin)));
    }
    let ticks =
        across.ticks.iter().map(|(value, label)| (x_dot(*value).round() as usize / 2, label.as_str()));
    bottom_axis(&ticks.collect::<Vec<_>>(), margin + 2, columns, canvas);
    let caption = fitted(&chart.x.caption(), columns);
    canvas.lines.push(" ".repeat(margin + 2 + columns.saturating_sub(width(&caption)) / 2) + &caption);
    legend(chart, marker, grid.0.iter().flatten().any(|cell| cell.is_shared), canvas);
}

fn character(cell: Cell, marker: Marker, canvas: &Canvas) -> String {
    let character = match marker {
        _ if cell.dots == 0 => return " ".to_owned(),
        Marker::Dots => char::from_u32(0x2800 + u32::from(cell.dots)).unwrap_or(' '),
        Marker::Discs => '●',
        Marker::Marks if cell.is_shared => SHARED_MARK,
        Marker::Marks => char::from(MARKS[cell.series]),
    };
    canvas.styled(&character.to_string(), if cell.is_shared { "" } else { colour(cell.series) })
}

/// Each tick is a column and its label.
fn bottom_axis(ticks: &[(usize, &str)], indent: usize, columns: usize, canvas: &mut Canvas) {
    let edge = |column| if ticks.iter().any(|(tick, _)| *tick == column) { '┬' } else { '─' };
    canvas.lines.push(format!("{}└{}", " ".repeat(indent - 1), (0..columns).map(edge).collect::<String>()));
    let mut labels = String::new();
    for (column, label) in ticks {
        let label = fitted(label, columns);
        let start = (indent + column)
            .saturating_sub(width(&label) / 2)
            .min(canvas.width.saturating_sub(width(&label)));
        if labels.is_empty() || start > width(&labels) {
            labels += &(" ".repeat(start - width(&labels)) + &label);
        }
    }
    canvas.lines.push(labels);
}

fn legend(chart: &Chart, marker: Marker, has_shared: bool, canvas: &mut Canvas) {
    if chart.series().is_empty() {
        return;
    }
    let entry = |mark: String, name: &str| {
        let name = fitted(name, canvas.width.min(60) - 2);
        (format!("{mark} {name}"), 2 + width(&name))
    };
    let heading = chart.legend_heading(FONT, canvas.width as f64);
    let mut entries = vec![(heading.clone(), width(&heading))];
    for (series, name) in chart.series().iter().enumerate() {
        entries
            .push(entry(character(Cell { dots: u8::MAX, series, is_shared: false }, marker, canvas), name));
    }
    if marker == Marker::Marks && has_shared {
        entries.push(entry(SHARED_MARK.to_string(), "(several)"));
    }
    canvas.list(entries);
}
