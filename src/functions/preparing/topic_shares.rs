//! Applies a topic model to vectors, for the function `topics` and for a model that was trained on its results.

use ctrsql_learn::lda::Document;
use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;

use super::applying::map_vectors;
use crate::values::{Layout, TopicStep, Vectors, WrittenLayout};

pub fn apply(
    step: &TopicStep,
    given: &Vectors,
    layout: impl Fn(&Layout) -> WrittenLayout,
) -> Result<ArrayRef> {
    let mut document = Document::default();
    map_vectors(given, layout, |vector, entries| {
        vector.check_counts(&step.input)?;
        entries.extend((0..).zip(step.numbers.shares(&vector.as_row(0.0, 1.0), &mut document)));
        Ok(())
    })
}
