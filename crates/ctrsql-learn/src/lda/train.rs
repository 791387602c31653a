//! The options of LDA, and its passes over the documents.

use std::ops::RangeInclusive;

use multiversion::multiversion;
use rayon::prelude::*;
use serde::Serialize;
use statrs::function::gamma::ln_gamma;

use super::document::{Document, WordWeights, bound, infer, topic_totals};
use super::functions::{LINE, Line, at_least, lanes, ln};
use super::model::Topics;
use super::start::first_counts;
use crate::dataset::Dataset;
use crate::learner::History;
use crate::rows::{Page, Row, RowStore, rows_in};
use crate::{Error, Result, Solution};

pub const MAX_TOPICS: usize = 1000;
/// The priors and counts for which `f32` neither overflows nor loses the prior.
pub const PRIORS: RangeInclusive<f64> = 1e-6..=1e4;
pub const LARGEST_COUNT: f64 = 1e12;

/// In training, a document's inference stops when its topics' counts move by less than this share of its words.
const TOLERANCE: f32 = 2e-3;
/// The topics are updated up to this many times in a pass,
const MAX_BATCHES: usize = 16;
/// from at least this many documents, and entries for each word.
const BATCH_DOCUMENTS: usize = 4096;
const BATCH_ENTRIES_PER_WORD: usize = 4;
/// About this many bytes of results wait between their inference and their sum.
const WAVE_BYTES: usize = 4 << 20;
/// The default tolerance, for one update in a pass and for more. One pass of several gains as much as many of one.
const TOLS: [f64; 2] = [2e-5, 1e-3];

#[derive(Clone, Serialize)]
pub struct Lda {
    pub k: usize,
    pub doc_prior: f64,
    pub topic_prior: f64,
    pub restarts: usize,
    pub max_iter: usize,
    /// `None` chooses it by the number of documents.
    pub tol: Option<f64>,
    pub seed: u64,
}

/// What was inferred of one page's documents.
#[derive(Default)]
struct Inferred {
    bound: f64,
    /// Where each document's entries end.
    ends: Vec<usize>,
    /// A word and its [ratio](Document::ratios).
    entries: Vec<(u32, f32)>,
    thetas: Vec<Line>,
}

impl Lda {
    /// Fits rows of counts from 0 to [`LARGEST_COUNT`], whose indices are below `size`.
    pub fn fit(&self, rows: RowStore, size: u32) -> Result<Solution<Topics>> {
        self.fit_slots(&mut Dataset::new(rows, size, &[])?)
            .map_err(|error| error.shrunk_by("lower k, or keep fewer words with min_count or max_levels"))
    }

    fn fit_slots(&self, data: &mut Dataset) -> Result<Solution<Topics>> {
        let (k, words, totals) = (self.k, data.slots() - 1, data.rows.totals());
        data.shuffle()?;
        let count = |tokens: &mut f64, _, row: Row| row.for_each(|_, count| *tokens += count);
        let tokens = data.rows.fold(|| 0.0, count, |total, part| *total += part)?;
        if tokens == 0.0 {
            return Err(Error::Refused(format!(
                "the vocabulary is empty: none of the {} rows has a word; check the text, the stop words and min_count",
                totals.rows
            )));
        }
        let padded = k.next_multiple_of(LINE);
        let page_bytes = (8 * totals.entries as usize + 4 * padded * totals.rows) / data.rows.pages().len();
        let wave_pages = (WAVE_BYTES / page_bytes).max(rayon::current_num_threads());
        let waiting = page_bytes * wave_pages.min(data.rows.pages().len());
        let _lease = data.reserve_for("the topics", words * (16 * k + 12 * padded) + waiting)?;
        let mut old = first_counts(data, k, self.restarts, self.seed)?;
        old.resize(words * k, 0.0);

        let batches =
            (totals.rows / BATCH_DOCUMENTS).min(totals.entries as usize / (BATCH_ENTRIES_PER_WORD * words));
        let (batches, pages) = (batches.clamp(1, MAX_BATCHES), data.rows.pages());
        let tol = self.tol.unwrap_or(TOLS[usize::from(batches == MAX_BATCHES)]);
        let eta = self.topic_prior as f32;
        let mut lambda: Vec<f32> = old.iter().map(|count| eta + count).collect();
        let mut weights = WordWeights::new(k, &lambda);
        let (mut sums, mut new) = (vec![[0.0; LINE]; weights.lines.len()], vec![0.0; words * k]);
        let (mut losses, mut converged) = (Vec::<f64>::new(), false);
        while !converged && losses.len() < self.max_iter {
            let (mut lower_bound, mut pages_left) = (0.0, pages.len());
            for batch in pages.chunks(pages.len().div_ceil(batches)) {
                for wave in batch.chunks(wave_pages) {
                    let parts = wave.par_iter().map_init(Default::default, |scratch, page| {
                        data.rows.check_cancelled()?;
                        self.infer_page(page, &weights, scratch)
                    });
                    for inferred in parts.collect::<Result<Vec<_>>>()? {
                        lower_bound += inferred.bound;
                        add_page(&inferred, &mut sums, weights.width);
                    }
                }
                lower_bound -= move_counts(&mut sums, &weights, &mut new);
                pages_left -= batch.len();
                let kept = pages_left as f32 / pages.len() as f32;
                for ((lambda, new), old) in lambda.iter_mut().zip(&new).zip(&old) {
                    *lambda = eta + new + kept * old;
                }
                weights.set(&lambda);
            }
            std::mem::swap(&mut old, &mut new);
            new.fill(0.0);
            let loss = -(lower_bound + self.topics_bound(&lambda)) / tokens;
            converged = losses.last().is_some_and(|last| last - loss <= tol * loss.abs());
            losses.push(loss);
            data.rows.host().report(losses.len(), loss);
        }

        // The largest topic comes first.
        let (sizes, mut order) = (topic_totals(k, &lambda), Vec::from_iter(0..k));
        order.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
        let lambda = lambda.chunks_exact(k).flat_map(|word| order.iter().map(|&topic| word[topic])).collect();
        let model = Topics::new(k, self.doc_prior, data.indices[1..].to_vec(), lambda);
        let model = model.filter(|_| losses.iter().all(|loss| loss.is_finite()));
        Ok(Solution {
            model: model
                .ok_or_else(|| Error::Refused("the fit overflowed; scale the counts down".to_owned()))?,
            history: History { iterations: losses.len(), losses, ..History::default() },
            converged: Some(converged),
        })
    }

    fn infer_page(
        &self,
        page: &Page,
        weights: &WordWeights,
        (buffer, document): &mut (Vec<u32>, Document),
    ) -> Result<Inferred> {
        let (mut inferred, alpha) = (Inferred::default(), self.doc_prior as f32);
        for row in rows_in(page.load(buffer)?) {
            document.clear();
            row.for_each(|slot, count| document.push(slot - 1, count));
            if document.words.is_empty() {
                continue;
            }
            infer(document, weights, alpha, TOLERANCE * document.counts.iter().sum::<f32>());
            inferred.bound += bound(document, self.k, alpha);
            inferred
                .entries
                .extend(document.words.iter().copied().zip(document.ratios.as_flattened().iter().copied()));
            inferred.ends.push(inferred.entries.len());
            inferred.thetas.extend_from_slice(&document.theta);
        }
        Ok(inferred)
    }

    /// The topics' part of the lower bound, where `lambda` is the prior plus the counts.
    fn topics_bound(&self, lambda: &[f32]) -> f64 {
        let (eta, words) = (self.topic_prior as f32, (lambda.len() / self.k) as f64);
        let of_prior = ln_gamma(eta.into());
        let of_words: f64 =
            lambda.iter().filter(|&&x| x != eta).map(|&x| ln_gamma(x.into()) - of_prior).sum();
        let totals = topic_totals(self.k, lambda);
        of_words + totals.iter().map(|&total| ln_gamma(words * f64::from(eta)) - ln_gamma(total)).sum::<f64>()
    }
}

/// Adds each word's `ratio · theta` to its sums.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn add_page(inferred: &Inferred, sums: &mut [[f64; LINE]], width: usize) {
    let mut start = 0;
    for (&end, theta) in inferred.ends.iter().zip(inferred.thetas.chunks_exact(width)) {
        let entries = &inferred.entries[std::mem::replace(&mut start, end)..end];
        for (line, theta) in theta.iter().enumerate() {
            let theta = theta.map(f64::from);
            for &(word, ratio) in entries {
                let sums = &mut sums[word as usize * width + line];
                (0..LINE).for_each(|lane| sums[lane] += f64::from(ratio) * theta[lane]);
            }
        }
    }
}

/// Turns a batch's sums into expected counts, adds those to `counts`, and gives `Σ count · ln weight`.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn move_counts(sums: &mut [[f64; LINE]], weights: &WordWeights, counts: &mut [f32]) -> f64 {
    let mut terms = [0.0; LINE];
    let lines = counts.chunks_exact_mut(weights.k).flat_map(|word| word.chunks_mut(LINE));
    for ((sums, weights), counts) in sums.iter_mut().zip(&weights.lines).zip(lines) {
        let found = lanes(|lane| (sums[lane] * f64::from(weights[lane])) as f32);
        let logs = lanes(|lane| found[lane] * ln(at_least(weights[lane], f32::MIN_POSITIVE)));
        (0..LINE).for_each(|lane| terms[lane] += f64::from(logs[lane]));
        counts.iter_mut().zip(found).for_each(|(count, found)| *count += found);
        *sums = [0.0; LINE];
    }
    terms.iter().sum()
}
