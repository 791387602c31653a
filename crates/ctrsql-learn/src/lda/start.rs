//! The first topics, from a sample of the documents.
//!
//! Variational Bayes stays near where it starts, and from a random start it often joins two topics and splits
//! another. So this runs the EM of probabilistic latent semantic analysis (Hofmann, 1999), whose steps are
//! cheap, with spare topics, which leave none unfound. It then merges the most alike until `k` are left, and
//! runs EM again. Of several such starts, it keeps the likeliest.
//!
//! With `n[w, t]` and `n[d, t]` the expected counts and `N[t]` their totals, merging topics `a` and `b` costs
//! about `g(N) − Σ words g(n[w]) − Σ documents g(n[d])`, where `g(n) = nₐ n_b / (nₐ + n_b)` is their Gini
//! impurity. That is low if they share their words, or their documents.

use multiversion::multiversion;
use rayon::prelude::*;

use super::functions::{LINE, Line, lanes, ln, total};
use crate::dataset::Dataset;
use crate::random::{Random, mix};
use crate::rows::rows_in;
use crate::{Lease, Result};

/// The sample has this many entries for each topic, and for no fewer than [`LEAST_TOPICS`].
const ENTRIES_PER_TOPIC: usize = 1 << 13;
const LEAST_TOPICS: usize = 16;
/// Beyond this many entries the start would take longer than the fit.
const MAX_ENTRIES: usize = 1 << 20;
/// Only the most frequent words take part. The others begin with the same weight in every topic.
const MAX_WORDS: usize = 1 << 14;
/// There are as many spare topics as real ones, up to this many.
const MAX_SPARE_TOPICS: usize = 24;
/// Before the merges, and after.
const ITERATIONS: [usize; 2] = [60, 20];
/// Added to each count, against a mean entry of 1. It keeps a rare word from holding on to its first topic.
const SMOOTHING: f32 = 0.03;

struct Sample {
    /// Where each document's entries end.
    ends: Vec<usize>,
    /// A word and its count, in units of the mean entry.
    entries: Vec<(u32, f32)>,
    words: usize,
}

/// Expected counts, in lines of topics.
struct Counts {
    k: usize,
    of_words: Vec<Line>,
    of_documents: Vec<Line>,
}

/// For each of the first words in turn, its count in each topic. The rows must be shuffled.
pub fn first_counts(data: &mut Dataset, k: usize, restarts: usize, seed: u64) -> Result<Vec<f32>> {
    let (sample, unit) = draw(data, (ENTRIES_PER_TOPIC * k.max(LEAST_TOPICS)).min(MAX_ENTRIES))?;
    let topics = if k == 1 { 1 } else { k + k.min(MAX_SPARE_TOPICS) };
    let each = 3 * (sample.words + sample.ends.len()) * topics.div_ceil(LINE) * size_of::<Line>()
        + 4 * topics * topics;
    let at_once = restarts.min(rayon::current_num_threads());
    let lease = data.reserve_for("the first topics", size_of_val(&*sample.entries) + at_once * each)?;
    let run = |restart: usize| {
        let mut counts = Counts::random(&sample, topics, &mut Random::new(mix(seed) ^ restart as u64));
        counts.improve(&sample, ITERATIONS[0], &lease)?;
        let mut counts = counts.merged(k, &lease)?;
        Ok((counts.improve(&sample, ITERATIONS[1], &lease)?, restart, counts.of_words))
    };
    let likelier = |a: (f64, usize, _), b: (f64, usize, _)| Ok(if (a.0, b.1) >= (b.0, a.1) { a } else { b });
    let best: Option<Result<_>> = (0..restarts).into_par_iter().map(run).try_reduce_with(likelier);
    let lines = best.transpose()?.map_or(Vec::new(), |(_, _, lines)| lines);
    let words = lines.chunks_exact(k.div_ceil(LINE));
    Ok(words.flat_map(|word| word.as_flattened()[..k].iter().map(|count| count * unit)).collect())
}

/// The first documents, as far as about this many entries, and their mean entry.
fn draw(data: &Dataset, entries: usize) -> Result<(Sample, f32)> {
    let words = (data.slots() - 1).min(MAX_WORDS);
    let (mut sample, mut buffer) = (Sample { ends: Vec::new(), entries: Vec::new(), words }, Vec::new());
    for page in data.rows.pages() {
        for row in rows_in(page.load(&mut buffer)?) {
            row.for_each(|slot, count| {
                if slot <= words && count as f32 > 0.0 {
                    sample.entries.push((slot as u32 - 1, count as f32));
                }
            });
            if sample.entries.len() > sample.ends.last().copied().unwrap_or(0) {
                sample.ends.push(sample.entries.len());
            }
        }
        if sample.entries.len() >= entries {
            break;
        }
    }
    let sum: f64 = sample.entries.iter().map(|entry| f64::from(entry.1)).sum();
    let unit = (sum / sample.entries.len().max(1) as f64) as f32;
    sample.entries.iter_mut().for_each(|entry| entry.1 /= unit);
    Ok((sample, unit))
}

impl Counts {
    fn random(sample: &Sample, k: usize, random: &mut Random) -> Self {
        let width = k.div_ceil(LINE);
        let mut of_words = vec![[0.0; LINE]; sample.words * width];
        for &(word, count) in &sample.entries {
            of_words[word as usize * width..].as_flattened_mut()[0] += count;
        }
        for word in of_words.chunks_exact_mut(width) {
            let share = word[0][0] / k as f32;
            word.as_flattened_mut()[..k].fill_with(|| share * (0.5 + random.unit() as f32));
        }
        Self { k, of_words, of_documents: vec![[0.0; LINE]; sample.ends.len() * width] }
    }

    /// Gives the log likelihood before the last iteration.
    fn improve(&mut self, sample: &Sample, iterations: usize, lease: &Lease) -> Result<f64> {
        let (mut weights, mut likelihood) = (self.of_words.clone(), 0.0);
        for iteration in 1..=iterations {
            lease.check_cancelled()?;
            likelihood = iterate(sample, self, &mut weights, iteration == iterations);
        }
        Ok(likelihood)
    }

    fn merged(self, k: usize, lease: &Lease) -> Result<Self> {
        let width = self.k.div_ceil(LINE);
        let (words, documents) = (self.of_words.len() / width, self.of_documents.len() / width);
        // Each topic's counts of the words and then of the documents.
        let column = |topic: usize| -> Vec<f32> {
            let rows = self.of_words.chunks_exact(width).chain(self.of_documents.chunks_exact(width));
            let mut column: Vec<f32> = rows.map(|row| row.as_flattened()[topic]).collect();
            column.resize(column.len().next_multiple_of(LINE), 0.0);
            column
        };
        let mut topics: Vec<(f32, Vec<f32>)> =
            (0..self.k).map(column).map(|column| (column[..words].iter().sum(), column)).collect();
        let cost = |a: &(f32, Vec<f32>), b: &(f32, Vec<f32>)| impurity(a.0, b.0) - impurities(&a.1, &b.1);
        // The cost of each topic with each earlier one.
        let mut costs: Vec<Vec<f32>> = Vec::new();
        for (later, topic) in topics.iter().enumerate() {
            lease.check_cancelled()?;
            costs.push(topics[..later].iter().map(|earlier| cost(earlier, topic)).collect());
        }
        while topics.len() > k {
            let pairs = (0..topics.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
            let Some((a, b)) = pairs.min_by(|x, y| costs[x.1][x.0].total_cmp(&costs[y.1][y.0])) else {
                break;
            };
            let (mut joined, other) = (topics.remove(b), topics.remove(a));
            joined.0 += other.0;
            joined.1.iter_mut().zip(other.1).for_each(|(total, part)| *total += part);
            for gone in [b, a] {
                costs.remove(gone);
                costs[gone..].iter_mut().for_each(|costs| _ = costs.remove(gone));
            }
            costs.push(topics.iter().map(|earlier| cost(earlier, &joined)).collect());
            topics.push(joined);
        }
        let rows = |rows: std::ops::Range<usize>| -> Vec<Line> {
            let lines = rows.flat_map(|row| topics.chunks(LINE).map(move |topics| (row, topics)));
            lines
                .map(|(row, topics)| lanes(|lane| topics.get(lane).map_or(0.0, |topic| topic.1[row])))
                .collect()
        };
        Ok(Self { k, of_words: rows(0..words), of_documents: rows(words..words + documents) })
    }
}

#[inline(always)]
fn impurity(a: f32, b: f32) -> f32 {
    a * b / (a + b + f32::EPSILON)
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn impurities(a: &[f32], b: &[f32]) -> f32 {
    let lines = a.as_chunks::<LINE>().0.iter().zip(b.as_chunks::<LINE>().0);
    total(lines.fold([0.0; LINE], |sums, (a, b)| lanes(|lane| sums[lane] + impurity(a[lane], b[lane]))))
}

/// One step of EM. `weights` is working memory, of the size of the words' counts.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn iterate(sample: &Sample, counts: &mut Counts, weights: &mut [Line], measures: bool) -> f64 {
    let (Counts { k, of_words, of_documents }, width) = (&mut *counts, weights.len() / sample.words);
    for line in 0..width {
        let mut totals = [SMOOTHING * sample.words as f32; LINE];
        for word in of_words.chunks_exact(width) {
            totals = lanes(|lane| totals[lane] + word[line][lane]);
        }
        let scales = lanes(|lane| if line * LINE + lane < *k { 1.0 / totals[lane] } else { 0.0 });
        for (word, weights) in of_words.chunks_exact_mut(width).zip(weights.chunks_exact_mut(width)) {
            weights[line] = lanes(|lane| (word[line][lane] + SMOOTHING) * scales[lane]);
            word[line] = [0.0; LINE];
            std::hint::black_box(());
        }
    }
    let (mut start, mut likelihood, mut ratios) = (0, 0.0, Vec::new());
    for (&end, document) in sample.ends.iter().zip(of_documents.chunks_exact_mut(width)) {
        let entries = &sample.entries[std::mem::replace(&mut start, end)..end];
        document.as_flattened_mut().iter_mut().for_each(|count| *count += SMOOTHING);
        let length: f32 = if measures { document.as_flattened()[..*k].iter().sum() } else { 1.0 };
        ratios.clear();
        for &(word, count) in entries {
            let lines = document.iter().zip(&weights[word as usize * width..]);
            let norm =
                total(lines.fold([0.0; LINE], |sums, (a, b)| lanes(|lane| sums[lane] + a[lane] * b[lane])));
            ratios.push(count / norm);
            if measures {
                likelihood += f64::from(count * ln(norm / length));
            }
        }
        for (line, document) in document.iter_mut().enumerate() {
            let (theta, mut sums) = (*document, [0.0; LINE]);
            for (&(word, _), &ratio) in entries.iter().zip(&ratios) {
                let at = word as usize * width + line;
                let (weights, old) = (weights[at], of_words[at]);
                let part = lanes(|lane| ratio * theta[lane] * weights[lane]);
                sums = lanes(|lane| sums[lane] + part[lane]);
                of_words[at] = lanes(|lane| old[lane] + part[lane]);
            }
            *document = sums;
        }
    }
    likelihood
}
