//! Visits the rows of some pages in random order, and fetches each row's memory before its turn.

use crate::Result;
use crate::prefetch::prefetch;
use crate::random::Random;
use crate::rows::{BLOCK_ROWS, Page, Row};

/// Pages whose blocks are shuffled together. It bounds what a thread reads from disk at once.
pub const WINDOW_PAGES: usize = 16;
/// Up to this many rows are shuffled one by one.
pub const FEW_ROWS: usize = 100_000;

/// The visits to so many rows outlast a load from memory.
const PREFETCH_ROWS: usize = 4;
/// Three cache lines of 64 bytes hold a row of about 40 categories.
const PREFETCH_LINES: usize = 3;
const WORDS_PER_LINE: usize = 16;

/// What is done with each row. Rows are known by their number in the store.
pub trait Visitor {
    /// Prefetches what it keeps for the [`BLOCK_ROWS`] rows from this one on.
    fn prefetch_block(&self, first_row: usize);
    fn prefetch_slots(&self, slots: &[u32]);
    fn visit(&mut self, number: usize, row: &Row);
}

pub struct Window {
    buffers: Vec<Vec<u32>>,
    random: Random,
    shuffles_each_row: bool,
}

impl Window {
    /// For a store of so many rows.
    pub fn new(rows: usize, seed: u64) -> Self {
        Self {
            buffers: vec![Vec::new(); WINDOW_PAGES],
            random: Random::new(seed),
            shuffles_each_row: rows <= FEW_ROWS,
        }
    }

    /// Visits each row of at most [`WINDOW_PAGES`] pages.
    #[inline(always)]
    pub fn visit(&mut self, pages: &[&Page], visitor: &mut impl Visitor) -> Result<()> {
        let mut blocks: Vec<(usize, &[u32])> = Vec::new();
        for (page, buffer) in pages.iter().zip(&mut self.buffers) {
            let mut words = page.load(buffer)?;
            if self.shuffles_each_row {
                for number in page.first_row..page.first_row + page.rows {
                    let before = words;
                    Row::take(&mut words);
                    blocks.push((number, &before[..before.len() - words.len()]));
                }
            } else {
                for block in (0..page.rows.div_ceil(BLOCK_ROWS)).rev() {
                    let (before, block_words) = words.split_at(page.block_starts[block] as usize);
                    blocks.push((page.first_row + block * BLOCK_ROWS, block_words));
                    words = before;
                }
            }
        }
        self.random.shuffle(&mut blocks);

        // Each row is visited some steps after it is decoded, by when its weights have been fetched.
        let (mut decoded, mut turn) = ([None; PREFETCH_ROWS], 0);
        for (position, &(mut number, mut words)) in blocks.iter().enumerate() {
            let (next_number, next_words) = blocks[(position + 1).min(blocks.len() - 1)];
            visitor.prefetch_block(next_number);
            let length = words.len();
            while !words.is_empty() {
                let done = length - words.len();
                (0..PREFETCH_LINES).for_each(|line| prefetch(next_words, done + WORDS_PER_LINE * line));
                let row = Row::take(&mut words);
                // The rest of a longer row.
                for word in
                    (done + WORDS_PER_LINE * PREFETCH_LINES..length - words.len()).step_by(WORDS_PER_LINE)
                {
                    prefetch(next_words, word);
                }
                visitor.prefetch_slots(row.indices);
                if let Some((number, row)) = decoded[turn].replace((number, row)) {
                    visitor.visit(number, &row);
                }
                (number, turn) = (number + 1, (turn + 1) % PREFETCH_ROWS);
            }
        }
        decoded.rotate_left(turn);
        decoded.iter().flatten().for_each(|(number, row)| visitor.visit(*number, row));
        Ok(())
    }
}
