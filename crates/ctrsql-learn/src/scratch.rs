//! Working memory for scoring.

use crate::blocks::Block;
use crate::field_models::FieldScratch;

/// Buffers that are reused from row to row, so that no row needs an allocation.
#[derive(Default)]
pub struct Scratch {
    pub inputs: Vec<(usize, f64)>,
    pub blocks: Vec<Block>,
    pub levels: Vec<u32>,
    /// All zero between rows.
    pub values: Vec<f64>,
    pub fields: FieldScratch,
}
