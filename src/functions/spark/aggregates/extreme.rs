//! `max_by` and `min_by` over a window.

use std::cmp::Ordering;
use std::collections::VecDeque;

use datafusion::arrow::array::{Array, ArrayRef, make_comparator};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Accumulator;

#[derive(Debug)]
pub struct Extreme {
    order: Ordering,
    slides: bool,
    /// The rows that no later row beats, oldest first: each one's number, and its value and key.
    candidates: VecDeque<(usize, [ScalarValue; 2])>,
    added: usize,
    removed: usize,
    nulls: [ScalarValue; 2],
}

impl Extreme {
    pub fn new(order: Ordering, fields: &[FieldRef], slides: bool) -> Result<Self> {
        let nulls = [fields[0].data_type().try_into()?, fields[1].data_type().try_into()?];
        Ok(Self { order, slides, candidates: VecDeque::new(), added: 0, removed: 0, nulls })
    }

    fn best(&self) -> &[ScalarValue; 2] {
        self.candidates.front().map_or(&self.nulls, |(_, row)| row)
    }
}

impl Accumulator for Extreme {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let (keys, nulls) = (&columns[1], columns[1].logical_nulls());
        let compare = make_comparator(keys, keys, SortOptions::default())?;
        let mut rows: Vec<usize> = Vec::new();
        for row in (0..keys.len()).rev().filter(|&row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)))
        {
            if rows.last().is_none_or(|&later| compare(row, later) == self.order) {
                rows.push(row);
            }
        }
        for &row in rows.iter().rev().take(if self.slides { usize::MAX } else { 1 }) {
            let key = ScalarValue::try_from_array(keys, row)?;
            while self
                .candidates
                .back()
                .is_some_and(|(_, [_, earlier])| earlier.partial_cmp(&key) != Some(self.order))
            {
                self.candidates.pop_back();
            }
            if self.slides || self.candidates.is_empty() {
                self.candidates
                    .push_back((self.added + row, [ScalarValue::try_from_array(&columns[0], row)?, key]));
            }
        }
        self.added += keys.len();
        Ok(())
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.removed += columns[0].len();
        while self.candidates.front().is_some_and(|(row, _)| *row < self.removed) {
            self.candidates.pop_front();
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        self.slides
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.best()[0].clone())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(self.best().to_vec())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.update_batch(states)
    }

    fn size(&self) -> usize {
        size_of_val(self)
            + self.candidates.iter().flat_map(|(_, row)| row).map(ScalarValue::size).sum::<usize>()
    }
}
