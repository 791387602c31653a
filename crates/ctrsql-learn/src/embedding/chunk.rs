//! The first half of a step: one thread takes some of a batch's rows, and finds their margins and the
//! loss's gradient by their pooled embeddings. It changes no parameter.

use multiversion::multiversion;

use super::dropout::Dropout;
use super::kernels::{LINE, add_scaled, dot, set_scaled, update, with_width};
use super::network::Activations;
use super::problem::{Feature, Head, Iterate, NO_EMBEDDING, Problem};
use crate::learner::MeanLoss;
use crate::link::softmax;
use crate::prefetch::{prefetch, prefetch_each};
use crate::rows::{INTERCEPT, Row, unpack};

/// So many numbers at the start of the table, where the most frequent features are, stay in the cache: 128 kB.
const HOT_NUMBERS: usize = 1 << 15;
/// How many rows ahead a row's features are fetched. Its indices come twice as early.
const PREFETCH_ROWS: usize = 2;

#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub slot: u32,
    pub position: u32,
    pub field: u32,
    pub row: u32,
    /// Scaled, but not yet clipped.
    pub value: f32,
}

impl Entry {
    #[inline(always)]
    fn new(features: &[Feature], slot: usize, value: f64, row: usize) -> Self {
        let Feature { position, field, scale, .. } = features[slot];
        Self { slot: slot as u32, position, field, row: row as u32, value: (value * scale) as f32 }
    }

    /// Unlike `clamp`, this needs no check of its bounds and no care for NaN.
    #[inline(always)]
    pub fn clipped(self, max_value: f32) -> f32 {
        let below = if self.value < max_value { self.value } else { max_value };
        if below > -max_value { below } else { -max_value }
    }
}

/// What a row gives to the gradient of each of its features.
#[derive(Clone, Copy)]
pub struct RowGradient {
    /// The row's weight over the mean.
    pub weight: f32,
    /// The weighted loss's derivative by the margin.
    pub by_margin: f32,
    /// What the row's part of [`Chunk::by_pooled`] is to be multiplied by.
    pub scale: f32,
}

#[derive(Default)]
pub struct Chunk {
    pub entries: Vec<Entry>,
    /// Where each row's entries end.
    ends: Vec<usize>,
    pub margins: Vec<f64>,
    pub loss: MeanLoss,
    pub rows: Vec<RowGradient>,
    /// For each row and field, the gradient by its pooled embedding.
    pub by_pooled: Vec<f32>,
    pub by_dense: Vec<f32>,
    pooled: Vec<f32>,
    outputs: Vec<f32>,
    activations: Activations,
}

impl Chunk {
    /// Finds the margins and the loss.
    pub fn forward(&mut self, problem: &Problem, iterate: &Iterate, rows: &[Row], dropout: Dropout) {
        self.find_outputs(problem, iterate, rows, dropout);
        self.find_margins(problem, rows);
    }

    /// [`Self::forward`] for a first half, once both it and `second` have found their outputs.
    pub fn join(&mut self, second: &mut Self, problem: &Problem, rows: &[Row]) {
        add_scaled(&mut self.outputs, 1.0, &second.outputs);
        self.find_margins(problem, rows);
        second.rows.clone_from(&self.rows);
    }

    pub fn find_outputs(&mut self, problem: &Problem, iterate: &Iterate, rows: &[Row], dropout: Dropout) {
        self.read(problem, iterate, rows);
        self.outputs.clear();
        self.outputs.resize(rows.len() * problem.head.outputs(), 0.0);
        apply_head(self, problem, iterate, dropout);
    }

    fn find_margins(&mut self, problem: &Problem, rows: &[Row]) {
        self.loss = MeanLoss::default();
        self.rows.clear();
        if problem.head.outputs() > 1 {
            return self.compare_classes(problem, rows);
        }
        for ((row, margin), &output) in rows.iter().zip(&mut self.margins).zip(&self.outputs) {
            *margin += problem.output_scale * f64::from(output);
            let weight = row.weight / problem.mean_weight;
            let target = problem.target(row);
            let by_margin = weight * (self.loss.add(problem.task, *margin, target, row.weight) - target);
            let scale = (by_margin * problem.output_scale) as f32;
            self.rows.push(RowGradient { weight: weight as f32, by_margin: by_margin as f32, scale });
        }
    }

    /// Turns the outputs for many classes into the loss's gradient by them. There is no linear part.
    fn compare_classes(&mut self, problem: &Problem, rows: &[Row]) {
        let mut scores = vec![0.0; problem.head.outputs()];
        for ((row, margin), outputs) in
            rows.iter().zip(&mut self.margins).zip(self.outputs.chunks_mut(scores.len()))
        {
            let (class, weight) = (row.label as usize, row.weight / problem.mean_weight);
            scores.iter_mut().zip(&*outputs).for_each(|(score, &output)| *score = output.into());
            let loss = softmax(&mut scores, class).max(f64::EPSILON);
            *margin = -loss - (-(-loss).exp_m1()).ln();
            self.loss.add(problem.task, *margin, 1.0, row.weight);
            scores[class] -= 1.0;
            // Single precision would make a smaller error a subnormal number, which is slow.
            let flushed = |error: f64| if error.abs() < 1e-12 { 0.0 } else { (weight * error) as f32 };
            outputs.iter_mut().zip(&scores).for_each(|(output, &error)| *output = flushed(error));
            self.rows.push(RowGradient { weight: weight as f32, by_margin: 0.0, scale: 1.0 });
        }
    }

    /// After [`Self::forward`], finds the gradients. The heads without layers have done so already.
    pub fn backward(&mut self, problem: &Problem, iterate: &Iterate, dropout: Dropout) {
        let Head::Network(network) = &problem.head else { return };
        if network.output.units == 1 {
            for (by_output, row) in self.outputs.iter_mut().zip(&mut self.rows) {
                *by_output = std::mem::replace(&mut row.scale, 1.0);
            }
        }
        self.by_dense.resize(network.parameters, 0.0);
        let gradients = (&mut self.by_dense[..], &mut self.by_pooled);
        network.backward(
            &iterate.dense,
            &self.pooled,
            dropout,
            &mut self.activations,
            &self.outputs,
            gradients,
        );
    }

    /// Lists the entries, and sets each margin to its linear part.
    fn read(&mut self, problem: &Problem, iterate: &Iterate, rows: &[Row]) {
        let (features, centers, weights) =
            (&problem.features[..], &problem.centers[..], &iterate.weights[..]);
        // Another core writes the weights, so reading them for nothing would be costly.
        let has_linear_part = problem.head.has_linear_part();
        self.ends.clear();
        self.margins.clear();
        let count = rows.iter().map(|row| 1 + centers.len() + row.indices.len()).sum();
        self.entries.resize(count, Entry::default());
        let (entries, mut end) = (&mut self.entries[..], 0);
        for (number, row) in rows.iter().enumerate() {
            if let Some(coming) = rows.get(number + 2 * PREFETCH_ROWS) {
                prefetch(coming.indices, 0);
                prefetch(coming.indices, LINE);
                prefetch(coming.indices, 2 * LINE);
            }
            if let Some(coming) = rows.get(number + PREFETCH_ROWS) {
                prefetch_each(features, coming.indices);
                prefetch_each(weights, if has_linear_part { coming.indices } else { &[] });
            }
            let first = end;
            entries[first] = Entry::new(features, INTERCEPT, 1.0, number);
            for (center, slot) in centers.iter().zip(1..) {
                entries[first + slot] = Entry::new(features, slot, -center, number);
            }
            end += 1 + centers.len();
            let mut margin = features[INTERCEPT].start + f64::from(weights[INTERCEPT]);
            for (place, &slot) in row.indices.iter().enumerate() {
                let (slot, value) =
                    (slot as usize, row.values.get(place).map_or(1.0, |&value| unpack(value)));
                if let Some(center) = centers.get(slot - 1) {
                    entries[first + slot] = Entry::new(features, slot, value - center, number);
                    continue;
                }
                let entry = Entry::new(features, slot, value, number);
                if has_linear_part {
                    margin += features[slot].start * value + f64::from(weights[slot] * entry.value);
                }
                entries[end] = entry;
                end += 1;
            }
            self.ends.push(end);
            self.margins.push(margin);
        }
        self.entries.truncate(end);
    }
}

#[inline(always)]
fn prefetch_embeddings(entries: &[Entry], embeddings: &[f32], width: usize) {
    for entry in entries {
        let start = (entry.position as usize).saturating_mul(width);
        if width <= LINE {
            // A branch would cost more than one needless prefetch.
            prefetch(embeddings, if entry.position == NO_EMBEDDING { 0 } else { start });
        } else if (HOT_NUMBERS..embeddings.len()).contains(&start) {
            for line in 0..width.div_ceil(LINE) {
                prefetch(embeddings, start + line * LINE);
            }
        }
    }
}

/// Sets each field's part of `pooled` to the sum of its entries' embeddings times their values.
/// The entries come field by field.
#[inline(always)]
fn pool(entries: &[Entry], embeddings: &[f32], width: usize, max_value: f32, pooled: &mut [f32]) {
    let mut filled = 0;
    for entry in entries {
        if entry.position == NO_EMBEDDING {
            continue;
        }
        let (start, value) = (entry.field as usize * width, entry.clipped(max_value));
        let embedding = &embeddings[entry.position as usize * width..][..width];
        if start < filled {
            add_scaled(&mut pooled[start..][..width], value, embedding);
            continue;
        }
        if filled < start {
            pooled[filled..start].fill(0.0);
        }
        set_scaled(&mut pooled[start..][..width], value, embedding);
        filled = start + width;
    }
    if filled < pooled.len() {
        pooled[filled..].fill(0.0);
    }
}

/// `Σᵢ<ⱼ ⟨vᵢ, vⱼ⟩ xᵢ xⱼ = ½ (‖s‖² − Σᵢ ‖vᵢ xᵢ‖²)`. Sets `sum` to `s = Σᵢ vᵢ xᵢ`. `squares` is working memory.
#[inline(always)]
fn all_pairs(
    entries: &[Entry],
    embeddings: &[f32],
    width: usize,
    sum: &mut [f32],
    squares: &mut [f32],
) -> f32 {
    let (sum, squares) = (&mut sum[..width], &mut squares[..width]);
    sum.fill(0.0);
    squares.fill(0.0);
    for entry in entries {
        if entry.position != NO_EMBEDDING {
            let (embedding, value) = (&embeddings[entry.position as usize * width..][..width], entry.value);
            add_scaled(sum, value, embedding);
            update(
                squares,
                embedding,
                #[inline(always)]
                |total, factor| total + (value * factor) * (value * factor),
            );
        }
    }
    0.5 * (dot(sum, sum) - squares.iter().sum::<f32>())
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn apply_head(chunk: &mut Chunk, problem: &Problem, iterate: &Iterate, dropout: Dropout) {
    let Chunk { entries, ends, by_pooled, pooled, outputs, activations, .. } = chunk;
    let (embeddings, max_value) = (&iterate.embeddings[..], problem.max_value);
    let (width, size) = (problem.head.width(), problem.head.pooled());
    let entries_of = |row: usize| match ends.get(row) {
        Some(&end) => &entries[if row == 0 { 0 } else { ends[row - 1] }..end],
        None => &[],
    };
    by_pooled.resize(ends.len() * size, 0.0);
    match &problem.head {
        Head::Pairs { .. } => {
            pooled.resize(width, 0.0);
            for (row, (sum, output)) in by_pooled.chunks_exact_mut(size).zip(outputs).enumerate() {
                prefetch_embeddings(entries_of(row + PREFETCH_ROWS), embeddings, width);
                *output = with_width!(width => all_pairs(entries_of(row), embeddings, width, sum, pooled));
            }
        }
        Head::FieldPairs(pairs) => {
            pooled.resize(size, 0.0);
            for (row, (gradient, output)) in by_pooled.chunks_exact_mut(size).zip(outputs).enumerate() {
                pool(entries_of(row), embeddings, width, max_value, pooled);
                prefetch_embeddings(entries_of(row + 1), embeddings, width);
                *output = pairs.forward(pooled, gradient);
            }
        }
        Head::Network(network) => {
            pooled.resize(ends.len() * size, 0.0);
            for (row, pooled) in pooled.chunks_exact_mut(size).enumerate() {
                prefetch_embeddings(entries_of(row + PREFETCH_ROWS), embeddings, width);
                with_width!(width => pool(entries_of(row), embeddings, width, max_value, pooled));
            }
            network.forward(&iterate.dense, pooled, dropout, activations, outputs);
        }
    }
}
