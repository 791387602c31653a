//! Line and scatter charts, in Braille dots. Series that colour cannot tell apart get a character each.

use super::{COLOURS, FONT, Sheet, USUAL_WIDTH, colour, fitted, right_aligned, widest, width};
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
enum Pen {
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
    /// The place is counted in dots, from the top left.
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

pub fn draw(chart: &Chart, sheet: &mut Sheet) {
    let up = AxisScale::new(&chart.y, chart.values(1), 5);
    // A whole number of rows from tick to tick keeps them evenly spaced.
    let steps = up.ticks.len().saturating_sub(1).max(1);
    let rows = 15usize.div_ceil(steps) * steps + 1;
    let margin = widest(up.labels()).min(sheet.width / 2);
    let columns = sheet.width.min(USUAL_WIDTH) - margin - 3;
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

    let pen = match chart.series().len() {
        series if series > if sheet.has_colour { COLOURS.len() } else { 1 } => Pen::Marks,
        series if chart.points.len() <= if chart.kind == Kind::Line { series.max(1) } else { FEW_POINTS } => {
            Pen::Discs
        }
        _ => Pen::Dots,
    };
    sheet.lines.push(fitted(&chart.y.caption(), sheet.width));
    for (row, cells) in grid.0.iter().enumerate() {
        let tick = up.ticks.iter().find(|(value, _)| y_dot(*value).round() as usize / 4 == row);
        let (label, edge) = tick.map_or(("", '│'), |(_, label)| (label, '┤'));
        let cells: String = cells.iter().map(|cell| character(*cell, pen, sheet)).collect();
        sheet.lines.push(format!("{} {edge}{cells}", right_aligned(label, margin)));
    }
    let ticks =
        across.ticks.iter().map(|(value, label)| (x_dot(*value).round() as usize / 2, label.as_str()));
    bottom_axis(&ticks.collect::<Vec<_>>(), margin + 2, columns, sheet);
    let caption = fitted(&chart.x.caption(), columns);
    sheet.lines.push(" ".repeat(margin + 2 + columns.saturating_sub(width(&caption)) / 2) + &caption);
    legend(chart, pen, grid.0.iter().flatten().any(|cell| cell.is_shared), sheet);
}

fn character(cell: Cell, pen: Pen, sheet: &Sheet) -> String {
    let character = match pen {
        _ if cell.dots == 0 => return " ".to_owned(),
        Pen::Dots => char::from_u32(0x2800 + u32::from(cell.dots)).unwrap_or(' '),
        Pen::Discs => '●',
        Pen::Marks if cell.is_shared => SHARED_MARK,
        Pen::Marks => char::from(MARKS[cell.series]),
    };
    sheet.styled(&character.to_string(), if cell.is_shared { "" } else { colour(cell.series) })
}

/// Each tick is a column and its label.
fn bottom_axis(ticks: &[(usize, &str)], indent: usize, columns: usize, sheet: &mut Sheet) {
    let edge = |column| if ticks.iter().any(|(place, _)| *place == column) { '┬' } else { '─' };
    sheet.lines.push(format!("{}└{}", " ".repeat(indent - 1), (0..columns).map(edge).collect::<String>()));
    let mut labels = String::new();
    for (column, label) in ticks {
        let label = fitted(label, columns);
        let start = (indent + column)
            .saturating_sub(width(&label) / 2)
            .min(sheet.width.saturating_sub(width(&label)));
        if labels.is_empty() || start > width(&labels) {
            labels += &(" ".repeat(start - width(&labels)) + &label);
        }
    }
    sheet.lines.push(labels);
}

fn legend(chart: &Chart, pen: Pen, has_shared: bool, sheet: &mut Sheet) {
    if chart.series().is_empty() {
        return;
    }
    let entry = |mark: String, name: &str| {
        let name = fitted(name, sheet.width.min(60) - 2);
        (format!("{mark} {name}"), 2 + width(&name))
    };
    let heading = chart.legend_heading(FONT, sheet.width as f64);
    let mut entries = vec![(heading.clone(), width(&heading))];
    for (series, name) in chart.series().iter().enumerate() {
        entries.push(entry(character(Cell { dots: u8::MAX, series, is_shared: false }, pen, sheet), name));
    }
    if pen == Pen::Marks && has_shared {
        entries.push(entry(SHARED_MARK.to_string(), "(several)"));
    }
    sheet.list(entries);
}
