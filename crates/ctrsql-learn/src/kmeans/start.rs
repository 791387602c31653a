//! Greedy k-means++ (Arthur and Vassilvitskii, "k-means++: The Advantages of Careful Seeding", 2007).
//!
//! For each new center it draws `2 + ln k` rows, each with a chance in proportion to its weight times its
//! squared distance from the centers so far, and keeps the one that lowers the loss most.

use super::centers::{Centers, LANES, Nearest};
use super::points::{Points, Shape};
use crate::random::Random;
use crate::rows::{PAGE_ROWS, Row, rows_in};
use crate::{Lease, Result};

/// A row's slots and values.
pub type Entries = Vec<(usize, f64)>;

pub fn entries_of(row: &Row) -> Entries {
    let mut entries = Vec::with_capacity(row.indices.len());
    row.for_each(|slot, value| entries.push((slot, value)));
    entries
}

/// The `old` centers, and then one at each of the rows.
pub fn with_rows(shape: Shape, old: Option<&Centers>, rows: &[Entries]) -> Centers {
    let first = old.map_or(0, Centers::count);
    let count = first + rows.len();
    let mut values = vec![0.0; count * shape.features];
    if let Some(old) = old {
        let features = values.chunks_exact_mut(count).zip(old.values().chunks_exact(first));
        features.for_each(|(new, old)| new[..first].copy_from_slice(old));
    }
    for (center, entries) in (first..).zip(rows) {
        entries.iter().for_each(|&(slot, value)| values[(slot - 1) * count + center] = value);
    }
    Centers::new(count, shape.dense, values)
}

/// The memory that [`add_centers`] takes for so many rows.
pub fn start_bytes(rows: usize, shape: Shape) -> usize {
    size_of::<[f64; LANES]>() * (rows + shape.features)
}

/// Adds centers to the `old` ones until there are `k`. The rows must be in an order that their content fixes.
pub fn add_centers(points: &Points, old: Option<&Centers>, k: usize, random: &mut Random) -> Result<Centers> {
    let bytes = start_bytes(points.rows.totals().rows, points.shape);
    let _lease = Lease::essential(points.rows.host(), "the choice of the first centers", bytes)?;
    let trials = (2 + (k as f64).ln() as usize).min(LANES);
    // For each of the last step's candidates, each row's loss had that one been kept.
    let mut losses = points.per_row([0.0; LANES]);
    let mut page_losses = points.map_pages(&mut losses, |page, losses, point| {
        let mut total = [0.0; LANES];
        for (row, loss) in page.load()?.rows().zip(losses) {
            loss[0] = row.weight * old.map_or(1.0, |old| Nearest::among(old.distances(&row, point)).distance);
            total[0] += loss[0];
        }
        Ok(total)
    })?;
    let (mut chosen, mut kept) = (Vec::new(), 0);
    while old.map_or(0, Centers::count) + chosen.len() < k {
        let is_first = old.is_none() && chosen.is_empty();
        let draw = |_| draw_row(points, &page_losses, &losses, kept, random);
        let mut candidates: Vec<_> =
            (0..if is_first { 1 } else { trials }).map(draw).collect::<Result<_>>()?;
        let centers = with_rows(points.shape, None, &candidates);
        page_losses = points.map_pages(&mut losses, |page, losses, point| {
            let mut totals = [0.0; LANES];
            for (row, losses) in page.load()?.rows().zip(losses) {
                let before = if is_first { f64::INFINITY } else { losses[kept] };
                for (trial, distance) in centers.distances(&row, point).iter().enumerate() {
                    let loss = row.weight * distance;
                    losses[trial] = if loss < before { loss } else { before };
                    totals[trial] += losses[trial];
                }
            }
            Ok(totals)
        })?;
        let total = |trial: usize| page_losses.iter().map(|page| page[trial]).sum();
        kept = Nearest::among(&(0..candidates.len()).map(total).collect::<Vec<f64>>()).cluster;
        chosen.push(candidates.swap_remove(kept));
    }
    Ok(with_rows(points.shape, old, &chosen))
}

/// A row, with a chance in proportion to its loss in this `column`.
fn draw_row(
    points: &Points,
    page_losses: &[[f64; LANES]],
    losses: &[[f64; LANES]],
    column: usize,
    random: &mut Random,
) -> Result<Entries> {
    let mut draw = |losses: &[[f64; LANES]]| {
        let mut left = random.unit() * losses.iter().map(|loss| loss[column]).sum::<f64>();
        let passes = |loss: &[f64; LANES]| {
            left -= loss[column];
            left < 0.0
        };
        losses.iter().position(passes).unwrap_or(0)
    };
    let number = draw(page_losses);
    let (page, mut buffer) = (&points.rows.pages()[number], Vec::new());
    let row = draw(&losses[number * PAGE_ROWS..][..page.rows]);
    Ok(rows_in(page.load(&mut buffer)?).nth(row).map_or(Vec::new(), |row| entries_of(&row)))
}
