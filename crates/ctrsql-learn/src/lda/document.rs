//! Infers one document's topics, with the topics fixed.

use multiversion::multiversion;

use super::functions::{LINE, Line, at_least, digamma, exp, exp_digamma, lanes, ln, ln_gamma, total};

/// The least weight of a topic in a word or a document. The product of two is still a normal `f32`.
const LEAST_WEIGHT: f32 = 1e-15;
/// As in scikit-learn.
const MAX_ITERATIONS: usize = 100;

/// `exp(E[ln β])` for each word and topic, divided by the word's largest, which no answer depends on.
pub struct WordWeights {
    pub k: usize,
    /// The lines of a word. Those past `k` are 0.
    pub width: usize,
    pub lines: Vec<Line>,
}

impl WordWeights {
    /// `lambda` has, for each word in turn, its parameter in each topic.
    pub fn new(k: usize, lambda: &[f32]) -> Self {
        let width = k.div_ceil(LINE);
        let mut weights = Self { k, width, lines: vec![[0.0; LINE]; lambda.len() / k * width] };
        weights.set(lambda);
        weights
    }

    pub fn set(&mut self, lambda: &[f32]) {
        let offsets: Vec<f32> =
            topic_totals(self.k, lambda).iter().map(|&total| digamma(total as f32)).collect();
        set_weights(lambda, &offsets, &mut self.lines);
    }

    #[inline(always)]
    pub fn of(&self, word: usize) -> &[Line] {
        &self.lines[word * self.width..][..self.width]
    }
}

pub fn topic_totals(k: usize, lambda: &[f32]) -> Vec<f64> {
    let mut totals = vec![0.0; k];
    for word in lambda.chunks_exact(k) {
        totals.iter_mut().zip(word).for_each(|(total, &part)| *total += f64::from(part));
    }
    totals
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn set_weights(lambda: &[f32], offsets: &[f32], lines: &mut [Line]) {
    let k = offsets.len();
    for (lambda, lines) in lambda.chunks_exact(k).zip(lines.chunks_exact_mut(k.div_ceil(LINE))) {
        lines.as_flattened_mut()[..k].copy_from_slice(lambda);
        lines.iter_mut().for_each(|line| *line = lanes(|lane| digamma(at_least(line[lane], LEAST_WEIGHT))));
        let mut largest = f32::NEG_INFINITY;
        for (weight, offset) in lines.as_flattened_mut().iter_mut().zip(offsets) {
            *weight -= offset;
            largest = at_least(*weight, largest);
        }
        lines
            .iter_mut()
            .for_each(|line| *line = lanes(|lane| at_least(exp(line[lane] - largest), LEAST_WEIGHT)));
        lines.as_flattened_mut()[k..].fill(0.0);
    }
}

/// A document, and what is inferred of it. It is reused from row to row.
#[derive(Default)]
pub struct Document {
    pub(super) words: Vec<u32>,
    pub(super) counts: Vec<f32>,
    /// For each topic, the expected count of the document's words that it gave: `γ − α`.
    pub(super) topic_counts: Vec<Line>,
    /// `exp(ψ(γ))`, as it was when those counts were computed.
    pub(super) theta: Vec<Line>,
    /// For each word, its count over `Σ theta · weight`.
    pub(super) ratios: Vec<Line>,
    /// For each line of words, their weights in each topic.
    by_topic: Vec<Line>,
}

impl Document {
    pub(super) fn clear(&mut self) {
        self.words.clear();
        self.counts.clear();
    }

    #[inline(always)]
    pub(super) fn push(&mut self, word: usize, count: f64) {
        if count as f32 >= LEAST_WEIGHT {
            self.words.push(word as u32);
            self.counts.push(count as f32);
        }
    }
}

/// Repeats the update of `γ` until it moves by less than `tolerance` in all.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
pub(super) fn infer(document: &mut Document, weights: &WordWeights, alpha: f32, tolerance: f32) {
    let Document { words, counts, topic_counts, theta, ratios, by_topic } = document;
    let (k, width, word_lines) = (weights.k, weights.width, words.len().div_ceil(LINE));
    counts.resize(word_lines * LINE, 0.0);
    ratios.resize(word_lines, [0.0; LINE]);
    by_topic.clear();
    by_topic.resize(word_lines * k, [1.0; LINE]);
    for (words, lines) in words.chunks(LINE).zip(by_topic.chunks_exact_mut(k)) {
        for (lane, &word) in words.iter().enumerate() {
            let of_word = weights.of(word as usize).as_flattened();
            lines.iter_mut().zip(of_word).for_each(|(line, &weight)| line[lane % LINE] = weight);
        }
    }
    for (lines, start) in [(&mut *theta, 1.0), (&mut *topic_counts, 0.0)] {
        lines.clear();
        lines.resize(width, [start; LINE]);
    }
    for iteration in 1..=MAX_ITERATIONS {
        for ((ratios, counts), lines) in
            ratios.iter_mut().zip(counts.as_chunks::<LINE>().0).zip(by_topic.chunks_exact(k))
        {
            let norms = weighted_sum(&theta.as_flattened()[..k], lines, |line| line);
            *ratios = lanes(|lane| counts[lane] / norms[lane]);
        }
        let mut change = [0.0; LINE];
        for (line, (old, theta)) in topic_counts.iter_mut().zip(&*theta).enumerate() {
            let ratios = &ratios.as_flattened()[..words.len()];
            let sums = weighted_sum(ratios, words, |&word| &weights.lines[word as usize * width + line]);
            let new = lanes(|lane| theta[lane] * sums[lane]);
            change = lanes(|lane| change[lane] + (new[lane] - old[lane]).abs());
            *old = new;
        }
        if total(change) < tolerance || iteration == MAX_ITERATIONS {
            break;
        }
        for (theta, counts) in theta.iter_mut().zip(&*topic_counts) {
            *theta = lanes(|lane| at_least(exp_digamma(alpha + counts[lane]), LEAST_WEIGHT));
            std::hint::black_box(());
        }
    }
}

/// `Σ scale · line(item)`, in two sums, because each addition would wait for the one before.
#[inline(always)]
fn weighted_sum<'a, T>(scales: &[f32], items: &'a [T], line: impl Fn(&'a T) -> &'a Line) -> Line {
    let ((scales, last_scale), (items, last_item)) = (scales.as_chunks::<2>(), items.as_chunks::<2>());
    let (mut even, mut odd) = ([0.0; LINE], [0.0; LINE]);
    for (scales, items) in scales.iter().zip(items) {
        let (first, second) = (line(&items[0]), line(&items[1]));
        even = lanes(|lane| even[lane] + scales[0] * first[lane]);
        odd = lanes(|lane| odd[lane] + scales[1] * second[lane]);
    }
    if let ([scale], [item]) = (last_scale, last_item) {
        let last = line(item);
        even = lanes(|lane| even[lane] + scale * last[lane]);
    }
    lanes(|lane| even[lane] + odd[lane])
}

/// An inferred document's part of the lower bound, less `Σ c φ ln weight`, which is summed over all documents.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
pub(super) fn bound(document: &Document, k: usize, alpha: f32) -> f64 {
    let (mut sums, mut length) = ([0.0; LINE], [0.0; LINE]);
    for (counts, ratios) in document.counts.as_chunks::<LINE>().0.iter().zip(&document.ratios) {
        let norm = |lane: usize| at_least(counts[lane] / ratios[lane], f32::MIN_POSITIVE);
        sums = lanes(|lane| sums[lane] + counts[lane] * ln(norm(lane)));
        length = lanes(|lane| length[lane] + counts[lane]);
    }
    let of_prior = ln_gamma(alpha);
    for (counts, theta) in document.topic_counts.iter().zip(&document.theta) {
        sums = lanes(|lane| {
            sums[lane] + (ln_gamma(alpha + counts[lane]) - of_prior) - counts[lane] * ln(theta[lane])
        });
    }
    let prior = k as f32 * alpha;
    f64::from(total(sums)) + f64::from(ln_gamma(prior) - ln_gamma(prior + total(length)))
}
