//! Remembers a few of the indices that each column was lately encoded to.
//!
//! A hashed or one-hot vector does not say which column an index came from. With these examples, a
//! trainer's warning can still name the column. They affect nothing else, and may be absent, as when the
//! vectors were read from a file.

use std::collections::VecDeque;

use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64;

use crate::values::Layout;

/// Smaller batches are requests to score, which should not wait for a lock.
const MIN_BATCH_ROWS: usize = 32;
const EXAMPLES_PER_BATCH: usize = 64;
/// Of one column: those of its last 8 batches.
const MAX_EXAMPLES: usize = 512;
const MAX_LAYOUTS: usize = 16;

/// By layout, with the most recently used first.
static RECENT: Mutex<VecDeque<(u64, Vec<ColumnIndices>)>> = Mutex::new(VecDeque::new());

#[derive(Clone, Default)]
pub struct ColumnIndices {
    pub name: String,
    /// They may repeat.
    pub examples: VecDeque<u32>,
    /// Whether some row had no feature from it.
    pub has_gaps: bool,
}

/// It does not depend on the order of the names, as a hashed vector does not.
fn key<'a>(size: u32, names: impl Iterator<Item = &'a str>) -> u64 {
    names.map(|name| xxh3_64(name.as_bytes())).fold(size.into(), u64::wrapping_add)
}

/// Records one batch of vectors of this size. An index of `size` or more stands for no feature.
pub fn record<'a>(size: u32, rows: usize, columns: impl Iterator<Item = (&'a str, &'a [u32])> + Clone) {
    if rows < MIN_BATCH_ROWS {
        return;
    }
    let key = key(size, columns.clone().map(|(name, _)| name));
    let of_batch = |(name, indices): (&'a str, &[u32])| {
        let examples: Vec<u32> =
            indices.iter().copied().filter(|&index| index < size).take(EXAMPLES_PER_BATCH).collect();
        (
            name,
            examples,
            indices.len() < rows || indices.iter().fold(false, |any, &index| any | (index >= size)),
        )
    };
    let mut batch: Vec<_> = columns.map(of_batch).collect();
    batch.sort_unstable_by_key(|(name, ..)| *name);

    let mut recent = RECENT.lock();
    let position = recent.iter().position(|(known, _)| *known == key);
    let mut known = position.and_then(|position| recent.remove(position)).map_or_else(
        || {
            batch
                .iter()
                .map(|(name, ..)| ColumnIndices { name: (*name).to_owned(), ..Default::default() })
                .collect()
        },
        |(_, known)| known,
    );
    for (column, (_, examples, has_gaps)) in known.iter_mut().zip(batch) {
        column.has_gaps |= has_gaps;
        column.examples.drain(..(column.examples.len() + examples.len()).saturating_sub(MAX_EXAMPLES));
        column.examples.extend(examples);
    }
    recent.push_front((key, known));
    recent.truncate(MAX_LAYOUTS);
}

/// What is remembered of the columns of a layout from `hash_features` or `one_hot`.
pub fn recall(layout: &Layout) -> Option<Vec<ColumnIndices>> {
    let key = key(layout.size, layout.columns().into_iter());
    RECENT.lock().iter().find(|(known, _)| *known == key).map(|(_, columns)| columns.clone())
}
