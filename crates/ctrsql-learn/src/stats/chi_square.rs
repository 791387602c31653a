//! Pearson's chi-square tests of counts, with no continuity correction.
//!
//! The statistic is `Σ (observed − expected)² / expected` over all cells. For equal shares, each of `k` levels
//! expects `N / k`. For independence, a cell expects its row's total times its column's, over `N`.

use statrs::function::gamma::checked_gamma_ur;

pub struct ChiSquare {
    pub statistic: f64,
    pub degrees_of_freedom: usize,
    pub p_value: f64,
}

impl ChiSquare {
    pub fn new(statistic: f64, degrees_of_freedom: usize) -> Self {
        // The function is undefined for one cell or a statistic of 0, where p is 1, and at infinity, where p is 0.
        let p_value = checked_gamma_ur(degrees_of_freedom as f64 / 2.0, statistic / 2.0)
            .unwrap_or(if statistic.is_finite() { 1.0 } else { 0.0 });
        Self { statistic, degrees_of_freedom, p_value }
    }

    /// Takes the count of each level. There must be one or more.
    pub fn of_equal_shares(counts: &[f64]) -> Self {
        let expected = counts.iter().sum::<f64>() / counts.len() as f64;
        Self::new(counts.iter().map(|count| (count - expected).powi(2) / expected).sum(), counts.len() - 1)
    }

    /// Takes the row, the column and the count of each cell that is not empty. No row or column may be.
    pub fn of_independence(cells: &[([u32; 2], f64)]) -> Self {
        let [rows, columns] = [0, 1].map(|side| {
            let mut totals = vec![0.0; cells.iter().map(|cell| cell.0[side] as usize + 1).max().unwrap_or(1)];
            cells.iter().for_each(|(place, count)| totals[place[side] as usize] += count);
            totals
        });
        let total: f64 = rows.iter().sum();
        // For each row, the totals of the columns in which it is empty. An empty cell adds what it expects.
        let (mut statistic, mut lacking) = (0.0, vec![total; rows.len()]);
        for &([row, column], count) in cells {
            let expected = rows[row as usize] * columns[column as usize] / total;
            statistic += (count - expected).powi(2) / expected;
            lacking[row as usize] -= columns[column as usize];
        }
        statistic += rows.iter().zip(lacking).map(|(own, lacking)| own * lacking / total).sum::<f64>();
        Self::new(statistic, (rows.len() - 1) * (columns.len() - 1))
    }
}
