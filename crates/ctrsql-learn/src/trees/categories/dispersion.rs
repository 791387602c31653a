//! Finds cells that their rows' own labels have shaped.
//!
//! Statistics over a random order take the rows to be independent. But a log may have a column such as
//! the user's earlier clicks. With the user it makes cells that each end at a click, so the other rows of
//! a cell give a row's label away, and no held-out row shows it.
//!
//! Such cells are *underdispersed*. Among independent rows, two of one cell agree at least as often as two
//! of different cells of that size. So with `d` a label less the mean of the cells of its size, the sum of
//! `dᵢ dⱼ` over the pairs within cells is not below 0, but by chance.

/// Chance gives a sum this many standard errors below 0 once in 700 times.
const STANDARD_ERRORS: f64 = 3.0;
/// Four classes for each doubling of a cell's size.
const SIZE_CLASSES: usize = 128;

/// Takes each row's cell and label.
pub fn is_underdispersed(mut rows: Vec<(u32, f64)>) -> bool {
    rows.sort_by_key(|&(cell, _)| cell);
    let cells = || rows.chunk_by(|a, b| a.0 == b.0).filter(|cell| cell.len() > 1);
    let class = |cell: &[(u32, f64)]| (4.0 * (cell.len() as f64).log2()) as usize;
    let mut sizes = [0.0; SIZE_CLASSES];
    cells().for_each(|cell| sizes[class(cell)] += cell.len() as f64);
    let mut means = [0.0; SIZE_CLASSES];
    cells().for_each(|cell| {
        means[class(cell)] += cell.iter().map(|row| row.1).sum::<f64>() / sizes[class(cell)]
    });
    let (mut sum, mut variance) = (0.0, 0.0);
    for cell in cells() {
        let (size, mean) = (sizes[class(cell)], means[class(cell)]);
        let (mut earlier, mut earlier_squares) = (0.0, 0.0);
        for &(_, label) in cell {
            let deviation = label - mean;
            sum += deviation * earlier;
            variance += deviation * deviation * earlier_squares;
            (earlier, earlier_squares) = (earlier + deviation, earlier_squares + deviation * deviation);
        }
        // The mean comes from these rows too, which takes this much off the sum.
        sum += earlier_squares * (cell.len() - 1) as f64 / (2.0 * (size - 1.0));
    }
    sum < -STANDARD_ERRORS * variance.sqrt()
}

#[cfg(test)]
mod tests {
    use super::is_underdispersed;
    use crate::random::Random;

    #[test]
    fn cells_that_end_at_a_click_are_found_and_independent_ones_are_not() {
        for (seed, rate) in (0..30).zip([0.02, 0.3, 0.7].into_iter().cycle()) {
            let mut random = Random::new(seed);
            let labels: Vec<f64> = (0..5000).map(|_| f64::from(random.unit() < rate)).collect();
            let clicks_before = labels
                .iter()
                .scan(0, |clicks, &label| Some(std::mem::replace(clicks, *clicks + label as u32)));
            assert!(is_underdispersed(clicks_before.zip(labels.iter().copied()).collect()));
            for cells in [2.0, 50.0, 5000.0] {
                let skewed = |&label| ((cells * random.unit().powi(3)) as u32, label);
                assert!(!is_underdispersed(labels.iter().map(skewed).collect()));
            }
        }
    }
}
