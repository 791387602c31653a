//! One column of the sampled rows.

/// One value of a column.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Level<'a> {
    pub text: &'a str,
    /// An estimate of the log's rows that have it.
    pub rows: f64,
    /// The sampled rows of each class that have it. Both are 0 unless the label has two classes.
    pub sampled: [f64; 2],
}

#[derive(Debug, PartialEq)]
pub struct ColumnSample<'a> {
    /// The most frequent first.
    pub levels: Vec<Level<'a>>,
    pub missing: Level<'a>,
    /// An estimate of the levels in the whole log.
    pub distinct: f64,
    /// The share of the whole log's levels that occur in two different rows.
    pub repeated_share: f64,
    /// The log's rows of each class.
    pub class_rows: [f64; 2],
    /// Whether the sample is the whole log.
    pub is_complete: bool,
}

impl<'a> ColumnSample<'a> {
    pub fn present_rows(&self) -> f64 {
        self.levels.iter().map(|level| level.rows).sum()
    }

    /// The share of the rows with a value whose value passes `test`.
    pub fn share(&self, test: impl Fn(&str) -> bool) -> f64 {
        let passing = self.levels.iter().filter(|level| test(level.text)).map(|level| level.rows);
        passing.sum::<f64>() / self.present_rows().max(f64::MIN_POSITIVE)
    }

    /// The levels that `parse` reads as numbers, in rising order.
    pub fn numbers(&self, parse: impl Fn(&str) -> Option<f64>) -> Vec<(f64, Level<'a>)> {
        let mut numbers: Vec<_> =
            self.levels.iter().filter_map(|level| Some((parse(level.text)?, *level))).collect();
        numbers.sort_by(|a, b| a.0.total_cmp(&b.0));
        numbers
    }
}
