//! Shares a step on one table of embeddings among threads, with the same result on any number of them.
//!
//! The batch is cut into chunks of a fixed size, and threads find their gradients ([`super::chunk`]). Then each
//! thread updates parameters of its own, and adds the chunks' gradients in their order ([`super::adagrad`],
//! [`super::adam`]).

use rayon::prelude::*;

use super::adagrad::{self, Rates, Shard, State};
use super::adam::{self, Adam};
use super::chunk::Chunk;
use super::kernels::LINE;
use super::problem::{NO_EMBEDDING, Problem};
use crate::dataset::Dataset;
use crate::rows::Row;

/// Below this much work, in numbers read, waking a thread costs more than it saves.
const MIN_SHARED_WORK: usize = 1 << 16;
/// Every shard reads all of a batch's entries, so more of them gain nothing.
const MAX_SHARDS: usize = 16;
/// What a feature's update costs, as a multiple of what one of its entries costs.
const UPDATE_COST: f64 = 2.0;

#[derive(Clone, Copy)]
pub struct Step<'a> {
    /// How many chunks the batch filled.
    pub chunks: usize,
    pub rates: Rates,
    pub adam: Adam,
    /// What the summed gradient of the dense layers is multiplied by.
    pub dense_scale: f32,
    /// Where the penalty pulls the embeddings, or empty for zero.
    pub centers: &'a [f32],
}

pub struct Table {
    pub chunks: Vec<Chunk>,
    states: Vec<State>,
    shards: Vec<Shard>,
}

impl Table {
    /// For batches of so many rows, in so many chunks.
    pub fn new(
        problem: &Problem,
        states: Vec<State>,
        data: &Dataset,
        (rows, chunks): (usize, usize),
        threads: usize,
    ) -> Self {
        let shards = shards(problem, data, rows, if chunks > 1 { threads } else { 1 });
        Self { chunks: (0..chunks).map(|_| Chunk::default()).collect(), states, shards }
    }

    /// Calls `task` with each chunk's number, the chunk, and its `size` rows.
    pub fn for_each_chunk(
        &mut self,
        batch: &[Row],
        size: usize,
        task: impl Fn(usize, &mut Chunk, &[Row]) + Sync,
    ) {
        let work = self.chunks.iter_mut().zip(batch.chunks(size)).enumerate();
        run(self.shards.len() > 1, work, |(number, (chunk, rows))| task(number, chunk, rows));
    }

    /// The last argument is the dense layers' parameters, and Adam's `m` and `v`.
    pub fn update(
        &mut self,
        problem: &Problem,
        step: Step,
        mut weights: &mut [f32],
        mut embeddings: &mut [f32],
        [mut dense, mut means, mut squares]: [&mut [f32]; 3],
    ) {
        let (chunks, mut states) = (&self.chunks[..step.chunks], &mut self.states[..]);
        let (is_shared, dense_share) = (self.shards.len() > 1, dense.len().div_ceil(self.shards.len()));
        let work = self.shards.iter_mut().enumerate().map(|(number, shard)| {
            let sparse = adagrad::Owned {
                states: take(&mut states, shard.slots.len()),
                weights: take(&mut weights, shard.slots.len()),
                embeddings: take(&mut embeddings, shard.positions.len() * problem.head.width()),
                centers: step.centers,
            };
            let dense = adam::Owned {
                first: number * dense_share,
                parameters: take(&mut dense, dense_share),
                means: take(&mut means, dense_share),
                squares: take(&mut squares, dense_share),
            };
            (shard, sparse, dense)
        });
        run(is_shared, work, |(shard, sparse, dense)| {
            adagrad::step(shard, problem, chunks, step.rates, sparse);
            adam::step(step.adam, chunks, step.dense_scale, dense);
        });
    }
}

/// Removes up to `count` items from the front.
fn take<'a, T>(items: &mut &'a mut [T], count: usize) -> &'a mut [T] {
    items.split_off_mut(..count.min(items.len())).unwrap_or_default()
}

fn run<T: Send>(is_shared: bool, work: impl Iterator<Item = T>, task: impl Fn(T) + Send + Sync) {
    if is_shared {
        work.collect::<Vec<T>>().into_par_iter().with_max_len(1).for_each(task);
    } else {
        work.for_each(task);
    }
}

/// Ranges of slots that are about equally costly to update.
fn shards(problem: &Problem, data: &Dataset, batch_rows: usize, threads: usize) -> Vec<Shard> {
    let (head, totals) = (&problem.head, data.rows.totals());
    let entries = 1 + totals.entries as usize / totals.rows;
    let work = batch_rows * (entries * head.width() + head.dense_parameters() / LINE);
    let count = if work >= MIN_SHARED_WORK { threads.min(MAX_SHARDS) } else { 1 };
    let cost = |slot: usize| {
        let entries = data.counts[slot] as f64 / totals.rows as f64 * batch_rows as f64;
        let numbers = if problem.features[slot].position == NO_EMBEDDING { 0 } else { head.width() };
        (entries + UPDATE_COST * entries / (1.0 + entries)) * (2 * LINE + numbers) as f64
    };
    let total: f64 = (0..data.slots()).map(cost).sum();
    let mut positions = problem.features.iter().map(|feature| feature.position);
    let (mut slot, mut spent) = (0, 0.0);
    let mut position = positions.find(|&position| position != NO_EMBEDDING).unwrap_or(0) as usize;
    let shard = |number: usize| {
        let (first_slot, first_position) = (slot, position);
        while slot < data.slots() && (number == count || spent < total * number as f64 / count as f64) {
            spent += cost(slot);
            position += usize::from(problem.features[slot].position != NO_EMBEDDING);
            slot += 1;
        }
        Shard::new(first_slot..slot, first_position..position)
    };
    (1..=count).map(shard).collect()
}
