//! Drops the points that a picture would not show.
//!
//! A line keeps the first, last, lowest and highest point of each pixel column, as in M4 (Jugel and others, 2014).
//! A scatter keeps one point of each grid cell, and a random sample.
//!
//! Points compete within the cells of a grid. The cells' size is a power of two that depends only on the
//! extent of the data and the number of series, so more rows can only join whole cells. A point that loses
//! among some of the rows would therefore lose among all, and the result is the same however the rows were
//! ordered, split or thinned before.

use std::cmp::Ordering;

use ctrsql_learn::random::mix;
use foldhash::{HashMap, HashSet};

use super::spec::{ChartSpec, ValueKind};
use crate::charts::{Kind, Point, extent};

/// A chart of at most this many rows draws them all.
pub const MAX_WHOLE_POINTS: usize = 5000;
/// How many points of a scatter are picked at random, to show where it is dense.
const SAMPLE: usize = 3000;
/// About one for each pixel of a picture's width.
const LINE_COLUMNS: f64 = 1024.0;
/// Along each axis. A cell is then about the size of a marker.
const SCATTER_CELLS: f64 = 64.0;

pub fn thin(points: &mut Vec<Point>, spec: &ChartSpec) {
    // Each series has its own cells, and so has each name along x.
    let name = |x: f64| (spec.value_kind(0) == ValueKind::Name).then_some(x.to_bits());
    let groups: HashSet<_> = points.iter().map(|[x, _, series]| (name(*x), series.to_bits())).collect();
    // More groups get coarser grids, which bounds the points that are kept.
    let coarseness = match groups.len() {
        0..=4 => 1.0,
        5..=16 => 2.0,
        17..=1000 => 4.0,
        _ => 64.0,
    };
    let grid = |coordinate: usize, cells: f64| Grid::new(points, coordinate, spec, cells / coarseness);
    let mut kept = if spec.kind == Kind::Line {
        let columns = grid(0, LINE_COLUMNS);
        extremes(points, |point| [point[2].to_bits(), columns.cell(point)])
    } else {
        let (columns, rows) = (grid(0, SCATTER_CELLS), grid(1, SCATTER_CELLS));
        let mut kept = extremes(points, |point| [point[2].to_bits(), 0]);
        kept.extend(one_from_each(points, |point| {
            [point[2].to_bits(), columns.cell(point), rows.cell(point)]
        }));
        kept.extend(sample(points));
        kept
    };
    kept.sort_unstable_by(by_series);
    kept.dedup();
    *points = kept;
}

pub fn by_series(a: &Point, b: &Point) -> Ordering {
    a[2].total_cmp(&b[2]).then(a[0].total_cmp(&b[0])).then(a[1].total_cmp(&b[1]))
}

/// Cuts one axis into at most about `cells` cells.
struct Grid {
    coordinate: usize,
    value_kind: ValueKind,
    cell_size: f64,
}

impl Grid {
    fn new(points: &[Point], coordinate: usize, spec: &ChartSpec, cells: f64) -> Self {
        const EXPONENT: u64 = 0x7ff << 52;
        let mut grid = Self { coordinate, value_kind: spec.value_kind(coordinate), cell_size: 1.0 };
        let (low, high) = extent(points.iter().map(|point| point[coordinate]));
        let least_size = grid.scaled(high) / cells - grid.scaled(low) / cells;
        grid.cell_size = (2.0 * f64::from_bits(least_size.to_bits() & EXPONENT)).max(f64::MIN_POSITIVE);
        grid
    }

    fn scaled(&self, value: f64) -> f64 {
        if self.value_kind == ValueKind::Logarithm { value.log2() } else { value }
    }

    fn cell(&self, point: &Point) -> u64 {
        match self.value_kind {
            ValueKind::Name => point[self.coordinate].to_bits(),
            _ => ((self.scaled(point[self.coordinate]) / self.cell_size).floor() + 0.0).to_bits(),
        }
    }
}

/// Of each cell: the top and bottom of its first x and of its last, and its lowest and highest point.
fn extremes(points: &[Point], cell: impl Fn(&Point) -> [u64; 2]) -> Vec<Point> {
    let mut extremes: HashMap<[u64; 2], [Point; 6]> = HashMap::default();
    for point @ &[x, y, _] in points {
        let [first_low, first_high, last_low, last_high, lowest, highest] =
            extremes.entry(cell(point)).or_insert([*point; 6]);
        for (is_beaten, held) in [
            ((x, y) < (first_low[0], first_low[1]), first_low),
            ((x, -y) < (first_high[0], -first_high[1]), first_high),
            ((x, -y) > (last_low[0], -last_low[1]), last_low),
            ((x, y) > (last_high[0], last_high[1]), last_high),
            ((y, x) < (lowest[1], lowest[0]), lowest),
            ((y, x) > (highest[1], highest[0]), highest),
        ] {
            if is_beaten {
                *held = *point;
            }
        }
    }
    extremes.into_values().flatten().collect()
}

/// A random priority that depends on the point alone. Only equal points share one.
fn priority(point: &Point) -> (u64, [u64; 3]) {
    let bits = point.map(f64::to_bits);
    (mix(mix(mix(bits[0]) ^ bits[1]) ^ bits[2]), bits)
}

fn one_from_each(points: &[Point], cell: impl Fn(&Point) -> [u64; 3]) -> impl Iterator<Item = Point> {
    let mut winners = HashMap::default();
    for point in points {
        let priority = priority(point);
        let winner = winners.entry(cell(point)).or_insert(priority);
        *winner = priority.min(*winner);
    }
    winners.into_values().map(|(_, bits)| bits.map(f64::from_bits))
}

fn sample(points: &[Point]) -> impl Iterator<Item = Point> {
    let mut priorities: Vec<_> = points.iter().map(priority).collect();
    priorities.sort_unstable();
    priorities.dedup();
    priorities.into_iter().take(SAMPLE).map(|(_, bits)| bits.map(f64::from_bits))
}
