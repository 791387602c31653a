//! A fitted topic model, and a document's shares of its topics.

use foldhash::HashMap;

use super::document::{Document, WordWeights, infer, topic_totals};
use super::train::{MAX_TOPICS, PRIORS};
use crate::rows::Row;

/// Inference stops when the topics' counts move by less than this in all.
const TOLERANCE: f32 = 1e-3;

pub struct Topics {
    pub k: usize,
    pub doc_prior: f64,
    /// The index of each word.
    pub indices: Vec<u32>,
    /// For each word in turn, its Dirichlet parameter in each topic.
    pub lambda: Vec<f32>,
    weights: WordWeights,
    words: HashMap<u32, u32>,
}

impl Topics {
    /// `None` if a number is out of range, or the parts do not fit together.
    pub fn new(k: usize, doc_prior: f64, indices: Vec<u32>, lambda: Vec<f32>) -> Option<Self> {
        let is_sound = (1..=MAX_TOPICS).contains(&k)
            && PRIORS.contains(&doc_prior)
            && lambda.len() == k * indices.len()
            && lambda.iter().all(|number| (1e-9..1e18).contains(number))
            && topic_totals(k, &lambda).iter().all(|&total| total < 1e18);
        is_sound.then(|| Self {
            weights: WordWeights::new(k, &lambda),
            words: indices.iter().copied().zip(0..).collect(),
            k,
            doc_prior,
            indices,
            lambda,
        })
    }

    /// Each topic's share of a row of counts. Words that no training row had are left out.
    pub fn shares<'a>(&self, row: &Row, document: &'a mut Document) -> impl Iterator<Item = f64> + use<'a> {
        document.clear();
        row.for_each(|index, count| {
            if let Some(&word) = self.words.get(&(index as u32)) {
                document.push(word as usize, count);
            }
        });
        infer(document, &self.weights, self.doc_prior as f32, TOLERANCE);
        let (counts, prior) = (&document.topic_counts.as_flattened()[..self.k], self.doc_prior);
        let total: f64 = counts.iter().map(|&count| prior + f64::from(count)).sum();
        counts.iter().map(move |&count| (prior + f64::from(count)) / total)
    }

    /// For each topic, the indices of its `top` words and their probabilities, likeliest first.
    pub fn top_words(&self, top: usize) -> Vec<Vec<(u32, f64)>> {
        let order = |a: &(u32, f64), b: &(u32, f64)| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0));
        let of_topic = |(topic, total): (usize, f64)| {
            let weights =
                self.lambda.iter().skip(topic).step_by(self.k).map(|&lambda| f64::from(lambda) / total);
            let mut words: Vec<_> = self.indices.iter().copied().zip(weights).collect();
            if top < words.len() {
                words.select_nth_unstable_by(top, order);
                words.truncate(top);
                words.shrink_to_fit();
            }
            words.sort_unstable_by(order);
            words
        };
        topic_totals(self.k, &self.lambda).into_iter().enumerate().map(of_topic).collect()
    }
}
