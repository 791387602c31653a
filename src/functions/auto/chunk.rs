//! The features of some rows, written a column at a time and read a row at a time.

use std::ops::Range;

use crate::functions::features::assemble::ABSENT;

/// Spare numbers after each strip, so that the strips do not all fall in one set of the cache.
const PADDING: usize = 16;

/// A run of a row's entries. A *strip* holds one index for each row, or [`ABSENT`].
enum Part {
    /// Strips whose values are 1.
    Ones(Range<usize>),
    /// A strip, and each row's value.
    Valued(usize, Vec<f64>),
    /// Any number of entries for each row.
    Lists(Vec<Vec<(u32, f64)>>),
}

/// Parts must be added by rising index.
#[derive(Default)]
pub struct Chunk {
    rows: usize,
    indices: Vec<u32>,
    parts: Vec<Part>,
    has_values: bool,
}

impl Chunk {
    pub fn reset(&mut self, rows: usize) {
        (self.rows, self.has_values) = (rows, false);
        self.indices.clear();
        self.parts.clear();
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    fn stride(&self) -> usize {
        self.rows + PADDING
    }

    pub fn strips(&self) -> usize {
        self.indices.len() / self.stride()
    }

    /// Adds a strip with no features yet. Without `values`, they are 1.
    pub fn add_strip(&mut self, values: Option<Vec<f64>>) -> &mut [u32] {
        let (strip, start) = (self.strips(), self.indices.len());
        self.has_values |= values.is_some();
        match (values, self.parts.last_mut()) {
            (Some(values), _) => self.parts.push(Part::Valued(strip, values)),
            (None, Some(Part::Ones(strips))) => strips.end += 1,
            (None, _) => self.parts.push(Part::Ones(strip..strip + 1)),
        }
        self.indices.resize(start + self.stride(), ABSENT);
        &mut self.indices[start..start + self.rows]
    }

    pub fn add_lists(&mut self, lists: Vec<Vec<(u32, f64)>>) {
        self.has_values |= lists.iter().flatten().any(|entry| entry.1 != 1.0);
        self.parts.push(Part::Lists(lists));
    }

    /// Gives `index` to the rows that have no feature in the strips from `first` on.
    pub fn mark_missing(&mut self, first: usize, index: u32) {
        if first == self.strips() {
            self.add_strip(None);
        }
        let (rows, stride) = (self.rows, self.stride());
        let mut least = vec![ABSENT; rows];
        for strip in self.indices[first * stride..].chunks(stride) {
            least.iter_mut().zip(strip).for_each(|(least, &found)| *least = found.min(*least));
        }
        for (found, least) in self.indices[first * stride..].iter_mut().zip(least) {
            *found = if least == ABSENT { index } else { *found };
        }
    }

    /// Sets one row's indices, and its values unless all of the chunk's are 1.
    #[inline]
    pub fn read(&self, row: usize, indices: &mut Vec<u32>, values: &mut Vec<f64>) {
        let stride = self.stride();
        indices.clear();
        values.clear();
        for part in &self.parts {
            match part {
                Part::Ones(strips) => {
                    let mut end = indices.len();
                    indices.resize(end + strips.len(), 0);
                    // An absent feature is written over, which costs less than a mispredicted branch.
                    for strip in strips.clone() {
                        indices[end] = self.indices[strip * stride + row];
                        end += usize::from(indices[end] != ABSENT);
                    }
                    indices.truncate(end);
                    if self.has_values {
                        values.resize(end, 1.0);
                    }
                }
                Part::Valued(strip, of_rows) => {
                    let index = self.indices[strip * stride + row];
                    if index != ABSENT {
                        indices.push(index);
                        values.push(of_rows[row]);
                    }
                }
                Part::Lists(lists) => {
                    indices.extend(lists[row].iter().map(|entry| entry.0));
                    if self.has_values {
                        values.extend(lists[row].iter().map(|entry| entry.1));
                    }
                }
            }
        }
    }
}
