//! Passes of minibatch gradient descent on every thread, with the same result on any number of them.
//!
//! A step first finds the gradients, and then updates the parameters: see [`super::table`].

use std::ops::Range;

use super::adagrad::{Rates, State};
use super::adam::Adam;
use super::chunk::{Chunk, Entry};
use super::dropout::Dropout;
use super::problem::{Feature, Head, Iterate, Problem};
use super::table::{Step, Table};
use crate::Result;
use crate::dataset::Dataset;
use crate::learner::MeanLoss;
use crate::random::Random;
use crate::rows::{PAGE_ROWS, Row, RowStore, rows_in};

/// The pages whose rows are shuffled together, so that batches differ from pass to pass.
const WINDOW_PAGES: usize = 16;
pub const MAX_BATCH_ROWS: usize = WINDOW_PAGES * PAGE_ROWS;

/// How many rows make a step, and how many of those a thread takes at a time.
#[derive(Clone, Copy)]
pub struct Batching {
    pub rows: usize,
    chunk_rows: usize,
}

impl Batching {
    /// `asked` is the option `batch_size`.
    pub fn new(head: &Head, training_rows: usize, asked: Option<usize>) -> Self {
        /// A small log gets small batches, so that a pass has about this many steps.
        const STEPS_PER_PASS: usize = 256;
        const DEFAULT_ROWS: (usize, usize) = (4, 1024);
        /// The field-aware gradients of a batch should stay in the cache: 2 MB.
        const CACHED_NUMBERS: usize = 1 << 19;
        /// A network's chunk is large enough for its matrix products to run well, and at most half a batch.
        const NETWORK_CHUNK_ROWS: (usize, usize) = (32, 256);
        const MIN_CHUNK_ROWS: usize = 8;
        const CHUNKS: usize = 16;

        let rows = asked.unwrap_or_else(|| {
            let most = if let Head::FieldPairs(_) = head {
                CACHED_NUMBERS / (head.tables() * head.pooled())
            } else {
                usize::MAX
            };
            1 << (training_rows / STEPS_PER_PASS).min(most).clamp(DEFAULT_ROWS.0, DEFAULT_ROWS.1).ilog2()
        });
        let chunk_rows = match head {
            Head::Network(_) => rows.div_ceil(2).clamp(NETWORK_CHUNK_ROWS.0, NETWORK_CHUNK_ROWS.1),
            _ => rows.div_ceil(CHUNKS).max(MIN_CHUNK_ROWS),
        };
        Self { rows, chunk_rows: chunk_rows.min(rows) }
    }

    fn chunks(self) -> usize {
        self.rows.div_ceil(self.chunk_rows)
    }

    /// About the memory that training takes, with this many embeddings.
    pub fn training_bytes(self, head: &Head, data: &Dataset, embeddings: usize) -> usize {
        /// The iterate, its average and the best average.
        const COPIES: usize = 3;
        /// Beside its [`Feature`], [`State`] and weights, a slot has a few `f64` while training is set up.
        const SETUP_BYTES: usize = 48;
        let per_slot = head.tables() * (size_of::<Feature>() + size_of::<State>()) + 4 * COPIES + SETUP_BYTES;
        let numbers =
            COPIES * embeddings * head.tables() * head.width() + (COPIES + 2) * head.dense_parameters();
        4 * numbers + per_slot * data.slots() + head.tables() * self.step_bytes(head, data, embeddings)
    }

    fn step_bytes(self, head: &Head, data: &Dataset, embeddings: usize) -> usize {
        let totals = data.rows.totals();
        let entries = self.rows * (1 + totals.entries as usize / totals.rows);
        let activations = if let Head::Network(network) = head { network.activations() } else { 0 };
        let numbers = self.rows * (head.pooled() + activations)
            + self.chunks() * (head.pooled() + head.dense_parameters())
            + entries.min(embeddings) * head.width();
        let window = data.rows.bytes() / totals.rows * MAX_BATCH_ROWS.min(totals.rows);
        4 * numbers + 3 * entries * size_of::<Entry>() + window
    }
}

/// An iterate, and all that its next step depends on.
pub struct Descent<'a> {
    problem: &'a Problem,
    pub iterate: Iterate,
    rates: Rates,
    adam: Adam,
    pub dropout: f32,
    /// Where the penalty pulls the embeddings, or empty for zero.
    pub centers: Vec<f32>,
    random: Random,
    batching: Batching,
    /// Adam's `m` and `v`.
    moments: [Vec<f32>; 2],
    first: Table,
    /// The second half of a field-aware machine, with weights that are never read.
    second: Option<(Problem, Table, Vec<f32>)>,
}

impl<'a> Descent<'a> {
    pub fn new(
        problem: &'a Problem,
        iterate: Iterate,
        states: Vec<State>,
        data: &Dataset,
        batching: Batching,
        (rates, adam): (Rates, Adam),
        random: Random,
    ) -> Self {
        let threads = rayon::current_num_threads().div_ceil(problem.head.tables());
        Self {
            moments: [(); 2].map(|()| vec![0.0; iterate.dense.len()]),
            second: problem.second_half().map(|second| {
                let table =
                    Table::new(&second, states.clone(), data, (batching.rows, batching.chunks()), threads);
                (second, table, iterate.weights.clone())
            }),
            first: Table::new(problem, states, data, (batching.rows, batching.chunks()), threads),
            centers: Vec::new(),
            dropout: 0.0,
            problem,
            iterate,
            rates,
            adam,
            random,
            batching,
        }
    }

    /// One pass over the rows with these numbers, in a random order. `after_step` gets the iterate and the
    /// rows done so far. Returns the mean of the losses that the rows had before their steps.
    fn pass(
        &mut self,
        rows: &RowStore,
        numbers: Range<usize>,
        mut after_step: impl FnMut(&Iterate, usize),
    ) -> Result<Option<f64>> {
        let (mut loss, mut done, mut order) = (MeanLoss::default(), 0, Random::new(self.random.bits()));
        for_each_batch(rows, numbers, self.batching.rows, Some(&mut order), |batch| {
            self.step(batch).iter().for_each(|chunk| loss.merge(chunk.loss));
            done += batch.len();
            after_step(&self.iterate, done);
        })?;
        Ok(loss.value())
    }

    /// Calls `visit` with each of these rows and its margin, under `iterate` or else the current one.
    pub fn score(
        &mut self,
        iterate: Option<&Iterate>,
        rows: &RowStore,
        numbers: Range<usize>,
        mut visit: impl FnMut(&Row, f64),
    ) -> Result<()> {
        for_each_batch(rows, numbers, self.batching.rows, None, |batch| {
            self.forward(iterate, batch, None);
            let margins = self.first.chunks.iter().flat_map(|chunk| &chunk.margins);
            batch.iter().zip(margins).for_each(|(row, &margin)| visit(row, margin));
        })
    }

    /// The mean loss of these rows, or `None` if there are none.
    pub fn loss(
        &mut self,
        iterate: Option<&Iterate>,
        rows: &RowStore,
        numbers: Range<usize>,
    ) -> Result<Option<f64>> {
        let (mut loss, problem) = (MeanLoss::default(), self.problem);
        self.score(iterate, rows, numbers, |row, margin| {
            loss.add(problem.task, margin, problem.target(row), row.weight);
        })?;
        Ok(loss.value())
    }

    /// Finds the margins, and with a step's `dropout` the gradients too.
    fn forward(&mut self, iterate: Option<&Iterate>, batch: &[Row], dropout: Option<Dropout>) {
        let (problem, iterate, size) =
            (self.problem, iterate.unwrap_or(&self.iterate), self.batching.chunk_rows);
        let Some((second_problem, second, _)) = &mut self.second else {
            return self.first.for_each_chunk(batch, size, |number, chunk, rows| {
                let branch = dropout.map(|dropout| dropout.branch(number));
                chunk.forward(problem, iterate, rows, branch.unwrap_or_default());
                branch.into_iter().for_each(|branch| chunk.backward(problem, iterate, branch));
            });
        };
        let find_outputs = |table: &mut Table, problem: &Problem| {
            table.for_each_chunk(batch, size, |_, chunk, rows| {
                chunk.find_outputs(problem, iterate, rows, Dropout::default())
            })
        };
        rayon::join(|| find_outputs(&mut self.first, problem), || find_outputs(second, second_problem));
        for ((first, second), rows) in
            self.first.chunks.iter_mut().zip(&mut second.chunks).zip(batch.chunks(size))
        {
            first.join(second, problem, rows);
        }
    }

    /// Returns the chunks that it used.
    fn step(&mut self, batch: &[Row]) -> &[Chunk] {
        let dropout = Dropout { rate: self.dropout, seed: self.random.bits() };
        self.forward(None, batch, Some(dropout));
        self.adam.steps = self.adam.steps.saturating_add(1);
        let step = Step {
            chunks: batch.len().div_ceil(self.batching.chunk_rows),
            rates: self.rates,
            adam: self.adam,
            dense_scale: 1.0 / self.batching.rows as f32,
            centers: &self.centers,
        };
        let Iterate { weights, embeddings, dense } = &mut self.iterate;
        let length = embeddings.len() / self.problem.head.tables();
        let (embeddings, second_embeddings) = embeddings.split_at_mut(length);
        let [means, squares] = &mut self.moments;
        let mut update_first =
            || self.first.update(self.problem, step, weights, embeddings, [dense, means, squares]);
        match &mut self.second {
            Some((problem, second, weights)) => {
                rayon::join(update_first, || {
                    second.update(problem, step, weights, second_embeddings, Default::default())
                });
            }
            None => update_first(),
        }
        &self.first.chunks[..step.chunks]
    }
}

/// Visits the rows with these numbers in batches of at most `size`: in order, or with `random` in a new order.
fn for_each_batch(
    rows: &RowStore,
    numbers: Range<usize>,
    size: usize,
    mut random: Option<&mut Random>,
    mut visit: impl FnMut(&[Row]),
) -> Result<()> {
    let mut pages: Vec<_> = rows.pages().iter().collect();
    pages.retain(|page| page.first_row < numbers.end && numbers.start < page.first_row + page.rows);
    if let Some(random) = &mut random {
        random.shuffle(&mut pages);
    }
    let mut buffers = vec![Vec::new(); WINDOW_PAGES];
    for pages in pages.chunks(WINDOW_PAGES) {
        let mut window = Vec::with_capacity(pages.len() * PAGE_ROWS);
        for (page, buffer) in pages.iter().zip(&mut buffers) {
            let numbered = (page.first_row..).zip(rows_in(page.load(buffer)?));
            window.extend(numbered.filter(|(number, _)| numbers.contains(number)).map(|(_, row)| row));
        }
        if let Some(random) = &mut random {
            random.shuffle(&mut window);
        }
        for batch in window.chunks(size) {
            rows.check_cancelled()?;
            visit(batch);
        }
    }
    Ok(())
}

/// A moving average of the iterates, which removes the noise of single steps. It is the polynomial-decay
/// average of Shamir and Zhang, "Stochastic Gradient Descent for Non-smooth Optimization", 2013: the longer
/// training has run, the more iterates it spans.
pub struct Average {
    pub iterate: Iterate,
    updates: usize,
    updates_per_pass: usize,
}

impl Average {
    /// It spans about this share of the steps so far.
    const SPAN: f32 = 0.3;
    const MAX_UPDATES_PER_PASS: usize = 8;
    /// An update reads every embedding, so between two the steps should use this many times as many.
    const ENTRIES_PER_EMBEDDING: usize = 8;

    pub fn new(descent: &Descent, data: &Dataset) -> Self {
        let embeddings = descent.problem.embedded();
        let affordable =
            data.rows.totals().entries as usize / (Self::ENTRIES_PER_EMBEDDING * embeddings).max(1);
        Self {
            iterate: descent.iterate.clone(),
            updates: 0,
            updates_per_pass: affordable.clamp(1, Self::MAX_UPDATES_PER_PASS),
        }
    }

    /// Makes a pass over the first `training_rows`, and follows it. Returns the pass's loss.
    pub fn pass(
        &mut self,
        descent: &mut Descent,
        rows: &RowStore,
        training_rows: usize,
    ) -> Result<Option<f64>> {
        let mut parts = 0;
        descent.pass(rows, 0..training_rows, |iterate, done| {
            if done * self.updates_per_pass / training_rows > parts {
                parts = done * self.updates_per_pass / training_rows;
                self.iterate.move_toward(iterate, 1.0 / (1.0 + Self::SPAN * self.updates as f32));
                self.updates += 1;
            }
        })
    }
}
