//! Drops the points that a picture would not show.
//!
//! Points compete within the cells of a grid. The cells' size is a power of two that depends only on the
//! extent of the data and the number of series, so more rows can only join whole cells. A point that loses
//! among some of the rows would therefore lose among all, and the result is the same however the rows were
//! ordered, split or thinned before.

use std::cmp::Ordering;

use ctrsql_learn::random::mix;
use foldhash::{HashMap, HashSet};

use super::request::{Reading, Request};
use crate::charts::{Kind, Point, extent};

/// A chart of at most this many rows draws them all.
pub const MAX_WHOLE_POINTS: usize = 5000;
/// How many points of a scatter are picked at random, to show where it is dense.
const SAMPLE: usize = 3000;

pub fn thin(points: &mut Vec<Point>, request: &Request) {
    // Each series has its own cells, and so has each name along x.
    let name = |x: f64| (request.reading(0) == Reading::Name).then_some(x.to_bits());
    let strands: HashSet<_> = points.iter().map(|[x, _, series]| (name(*x), series.to_bits())).collect();
    let coarseness = match strands.len() {
        0..=4 => 1.0,
        5..=16 => 2.0,
        17..=1000 => 4.0,
        _ => 64.0,
    };
    let grid = |coordinate: usize, cells: f64| Grid::new(points, coordinate, request, cells / coarseness);
    let mut kept = if request.kind == Kind::Line {
        let columns = grid(0, 1024.0);
        outlines(points, |point| [point[2].to_bits(), columns.cell(point)])
    } else {
        let (columns, rows) = (grid(0, 64.0), grid(1, 64.0));
        let mut kept = outlines(points, |point| [point[2].to_bits(), 0]);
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
    reading: Reading,
    cell_size: f64,
}

impl Grid {
    fn new(points: &[Point], coordinate: usize, request: &Request, cells: f64) -> Self {
        const EXPONENT: u64 = 0x7ff << 52;
        let mut grid = Self { coordinate, reading: request.reading(coordinate), cell_size: 1.0 };
        let (low, high) = extent(points.iter().map(|point| point[coordinate]));
        let least_size = grid.scaled(high) / cells - grid.scaled(low) / cells;
        grid.cell_size = (2.0 * f64::from_bits(least_size.to_bits() & EXPONENT)).max(f64::MIN_POSITIVE);
        grid
    }

    fn scaled(&self, value: f64) -> f64 {
        if self.reading == Reading::Logarithm { value.log2() } else { value }
    }

    fn cell(&self, point: &Point) -> u64 {
        match self.reading {
            Reading::Name => point[self.coordinate].to_bits(),
            _ => ((self.scaled(point[self.coordinate]) / self.cell_size).floor() + 0.0).to_bits(),
        }
    }
}

/// Of each cell: the top and bottom of its first x and of its last, and its lowest and highest point.
fn outlines(points: &[Point], cell: impl Fn(&Point) -> [u64; 2]) -> Vec<Point> {
    let mut outlines: HashMap<[u64; 2], [Point; 6]> = HashMap::default();
    for point @ &[x, y, _] in points {
        let [first_low, first_high, last_low, last_high, lowest, highest] =
            outlines.entry(cell(point)).or_insert([*point; 6]);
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
    outlines.into_values().flatten().collect()
}

/// A place in a random order that depends on the point alone. Only equal points share one.
fn lot(point: &Point) -> (u64, [u64; 3]) {
    let bits = point.map(f64::to_bits);
    (mix(mix(mix(bits[0]) ^ bits[1]) ^ bits[2]), bits)
}

fn one_from_each(points: &[Point], cell: impl Fn(&Point) -> [u64; 3]) -> impl Iterator<Item = Point> {
    let mut winners = HashMap::default();
    for point in points {
        let lot = lot(point);
        let winner = winners.entry(cell(point)).or_insert(lot);
        *winner = lot.min(*winner);
    }
    winners.into_values().map(|(_, bits)| bits.map(f64::from_bits))
}

fn sample(points: &[Point]) -> impl Iterator<Item = Point> {
    let mut lots: Vec<_> = points.iter().map(lot).collect();
    lots.sort_unstable();
    lots.dedup();
    lots.into_iter().take(SAMPLE).map(|(_, bits)| bits.map(f64::from_bits))
}
