//! The second half of a step, for the features: AdaGrad (Duchi, Hazan and Singer, 2011) with one
//! accumulator for a feature's weight and one for its whole embedding.
//!
//! With `g` the gradient of a batch's summed loss by a weight or an embedding `v`, and `η` the learning rate:
//!
//! ```text
//! G += mean(g²),    s = η / √G,    v = (v − s g + s d c) / (1 + s d)
//! ```
//!
//! That is a proximal step on the penalty `d / 2 · ‖v − c‖²`, which is stable however large `d` is. A batch
//! touches only its own features, so `d` is the share of a feature's penalty that the batch's rows bear.
//!
//! Each thread owns a range of slots, and sums a feature's gradient in the order of the rows. So the result
//! does not depend on how the slots are divided.

use std::ops::Range;

use multiversion::multiversion;

use super::chunk::Chunk;
use super::kernels::{LINE, add_scaled, combine, dot, set_scaled, with_width};
use super::problem::{Head, NO_EMBEDDING, Problem};
use crate::prefetch::prefetch;

/// How many entries ahead a feature's state is fetched.
const PREFETCH_DISTANCE: usize = 24;
/// How many numbers ahead the embeddings that are to be updated are fetched: 2 kB.
const PREFETCH_NUMBERS: usize = 512;

/// A feature's penalties and accumulators.
#[derive(Clone, Copy)]
pub struct State {
    /// The share of each penalty that one row of mean weight bears.
    pub weight_decay: f32,
    pub embedding_decay: f32,
    /// Where the penalty pulls the weight.
    pub weight_center: f32,
    pub weight_squares: f32,
    pub embedding_squares: f32,
    /// Its place among the batch's features plus 1, or 0 between batches.
    place: u32,
}

impl State {
    pub fn new(weight_decay: f32, embedding_decay: f32, weight_center: f32) -> Self {
        Self {
            weight_decay,
            embedding_decay,
            weight_center,
            weight_squares: 0.0,
            embedding_squares: 0.0,
            place: 0,
        }
    }

    /// For a feature whose linear weight stays as it is.
    pub fn without_weight(embedding_decay: f32) -> Self {
        Self { weight_squares: f32::INFINITY, ..Self::new(0.0, embedding_decay, 0.0) }
    }
}

#[derive(Clone, Copy)]
pub struct Rates {
    pub weights: f32,
    pub embeddings: f32,
    /// What the accumulators start from.
    pub weight_squares: f32,
    pub embedding_squares: f32,
}

/// One feature's sums over a batch.
#[derive(Clone, Copy, Default)]
struct Sums {
    slot: u32,
    position: u32,
    /// Where its embedding's gradient is, in embeddings.
    gradient: u32,
    weight: f32,
    by_weight: f32,
    /// In a factorization machine, the multiple of its own embedding that the gradient must not include.
    own_share: f32,
}

/// A thread's range of slots, and its working memory.
#[derive(Default)]
pub struct Shard {
    pub slots: Range<usize>,
    pub positions: Range<usize>,
    own_entries: Vec<u32>,
    sums: Vec<Sums>,
    gradients: Vec<f32>,
}

/// The numbers of a shard's features.
pub struct Owned<'a> {
    pub states: &'a mut [State],
    pub weights: &'a mut [f32],
    pub embeddings: &'a mut [f32],
    /// Where the penalty pulls the embeddings of all shards, or empty for zero.
    pub centers: &'a [f32],
}

impl Shard {
    pub fn new(slots: Range<usize>, positions: Range<usize>) -> Self {
        Self { slots, positions, ..Self::default() }
    }

    /// Sums the gradients of its features, and returns how many the chunks have.
    #[inline(always)]
    fn sum(&mut self, problem: &Problem, width: usize, chunks: &[Chunk], states: &mut [State]) -> usize {
        let (fields, max_value, first) = (problem.head.fields(), problem.max_value, self.slots.start);
        let (mut features, mut embeddings) = (0, 0);
        for chunk in chunks {
            let (entries, rows, by_pooled) = (&chunk.entries[..], &chunk.rows[..], &chunk.by_pooled[..]);
            let own_entries = at_least(&mut self.own_entries, entries.len());
            // Without a branch, which would be mispredicted for every other entry.
            let (mut count, mut embedded) = (0, 0);
            for (number, entry) in entries.iter().enumerate() {
                let is_own = (entry.slot as usize).wrapping_sub(first) < states.len();
                own_entries[count] = number as u32;
                count += usize::from(is_own);
                embedded += usize::from(is_own & (entry.position != NO_EMBEDDING));
            }
            let own_entries = &own_entries[..count];
            let all_sums = at_least(&mut self.sums, features + count);
            let gradients =
                at_least(&mut self.gradients, (embeddings + embedded).min(self.positions.len()) * width);
            for (turn, &number) in own_entries.iter().enumerate() {
                if let Some(&coming) = own_entries.get(turn + PREFETCH_DISTANCE) {
                    prefetch(states, entries[coming as usize].slot as usize - first);
                }
                let entry = entries[number as usize];
                let (state, row) = (&mut states[entry.slot as usize - first], rows[entry.row as usize]);
                let is_new = state.place == 0;
                if is_new {
                    let (slot, position, gradient) = (entry.slot, entry.position, embeddings as u32);
                    all_sums[features] = Sums { slot, position, gradient, ..Sums::default() };
                    features += 1;
                    state.place = features as u32;
                }
                let (sums, value) = (&mut all_sums[state.place as usize - 1], entry.clipped(max_value));
                sums.weight += row.weight;
                sums.by_weight += row.by_margin * entry.value;
                sums.own_share += row.scale * value * value;
                if entry.position == NO_EMBEDDING {
                    continue;
                }
                let by_field =
                    &by_pooled[(entry.row as usize * fields + entry.field as usize) * width..][..width];
                let gradient = &mut gradients[sums.gradient as usize * width..][..width];
                if is_new {
                    embeddings += 1;
                    set_scaled(gradient, row.scale * value, by_field);
                } else {
                    add_scaled(gradient, row.scale * value, by_field);
                }
            }
        }
        features
    }

    #[inline(always)]
    fn apply(&mut self, features: usize, problem: &Problem, width: usize, rates: Rates, owned: &mut Owned) {
        let excludes_own = matches!(problem.head, Head::Pairs { .. });
        let (all_sums, gradients) = (&self.sums[..features], &mut self.gradients[..]);
        let (states, weights, embeddings) = (&mut *owned.states, &mut *owned.weights, &mut *owned.embeddings);
        let (first_slot, first_position) = (self.slots.start, self.positions.start);
        let per_number = 1.0 / width as f32;
        // The norms come first, so that the divisions and roots of several features can overlap below.
        for sums in all_sums.iter().filter(|sums| sums.position != NO_EMBEDDING) {
            let gradient = &mut gradients[sums.gradient as usize * width..][..width];
            if excludes_own {
                add_scaled(
                    gradient,
                    -sums.own_share,
                    &embeddings[(sums.position as usize - first_position) * width..],
                );
            }
            states[sums.slot as usize - first_slot].embedding_squares += per_number * dot(gradient, gradient);
        }
        let embeddings_ahead = PREFETCH_NUMBERS.div_ceil(width).min(PREFETCH_DISTANCE);
        for (turn, sums) in all_sums.iter().enumerate() {
            if let Some(coming) = all_sums.get(turn + PREFETCH_DISTANCE) {
                prefetch(weights, coming.slot as usize - first_slot);
            }
            if let Some(coming) =
                all_sums.get(turn + embeddings_ahead).filter(|coming| coming.position != NO_EMBEDDING)
            {
                for line in 0..width.div_ceil(LINE) {
                    prefetch(embeddings, (coming.position as usize - first_position) * width + line * LINE);
                }
            }
            let slot = sums.slot as usize - first_slot;
            let (state, weight) = (&mut states[slot], &mut weights[slot]);
            state.place = 0;
            state.weight_squares += sums.by_weight * sums.by_weight;
            let (decay, root) =
                (sums.weight * state.weight_decay, (rates.weight_squares + state.weight_squares).sqrt());
            *weight -= (sums.by_weight + decay * (*weight - state.weight_center)) * rates.weights
                / (root + rates.weights * decay);
            if sums.position == NO_EMBEDDING {
                continue;
            }
            let position = sums.position as usize;
            let embedding = &mut embeddings[(position - first_position) * width..][..width];
            let decay = sums.weight * state.embedding_decay;
            let step = rates.embeddings
                / ((rates.embedding_squares + state.embedding_squares).sqrt() + rates.embeddings * decay);
            combine(embedding, 1.0 - step * decay, -step, &gradients[sums.gradient as usize * width..]);
            if !owned.centers.is_empty() {
                add_scaled(embedding, step * decay, &owned.centers[position * width..]);
            }
        }
    }
}

/// The first items of a buffer, which grows if it must.
#[inline(always)]
fn at_least<T: Clone + Default>(buffer: &mut Vec<T>, length: usize) -> &mut [T] {
    if buffer.len() < length {
        buffer.resize(length, T::default());
    }
    &mut buffer[..length]
}

/// Takes a step on each of the shard's features that the chunks have.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
pub fn step(shard: &mut Shard, problem: &Problem, chunks: &[Chunk], rates: Rates, mut owned: Owned) {
    let width = problem.head.width();
    with_width!(width => {
        let features = shard.sum(problem, width, chunks, owned.states);
        shard.apply(features, problem, width, rates, &mut owned);
    });
}
