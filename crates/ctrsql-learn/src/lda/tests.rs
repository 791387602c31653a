use std::sync::Arc;

use statrs::function::gamma;

use super::functions::{digamma, exp_digamma, ln_gamma};
use super::{Document, Lda, Topics};
use crate::rows::RowStore;
use crate::testing::{Example, assert_near, spilling_host};
use crate::{Host, Solution, UnlimitedHost};

#[test]
fn the_special_functions_agree_with_statrs() {
    for x in (-60..=120).map(|tenths| 10f32.powf(tenths as f32 / 10.0)) {
        let (psi, log) = (gamma::digamma(x.into()), gamma::ln_gamma(x.into()));
        assert_near(digamma(x).into(), psi, 3e-6 * psi.abs().max(1.0));
        assert_near(ln_gamma(x).into(), log, 3e-6 * log.abs().max(1.0));
        // `exp` stops falling at -60, where the factor before it is under 3.
        assert_near(exp_digamma(x).into(), psi.exp(), 1e-5 * psi.exp() + 3.0 * (-60f64).exp());
    }
}

/// Topic `t` is the words from `5 t` to `5 t + 4`. Each document mixes two topics.
fn planted(documents: usize, k: usize, scale: f64) -> Vec<Example> {
    let document = |number: usize| {
        let (mut x, first) = (vec![0.0; 5 * k], number % k);
        for token in 0..20 {
            let topic = if token < 10 + number % 11 { first } else { (first + 1 + number / k % (k - 1)) % k };
            x[5 * topic + (number / 7 + token) % 5] += scale;
        }
        Example { x, label: 0.0, weight: 1.0 }
    };
    (0..documents).map(document).collect()
}

fn fit(documents: &[Example], k: usize, host: Arc<dyn Host>) -> Solution<Topics> {
    let mut rows = RowStore::new(host);
    documents.iter().for_each(|document| document.with_row(|row| rows.push(row).unwrap()));
    let prior = 1.0 / k as f64;
    let settings =
        Lda { k, doc_prior: prior, topic_prior: prior, restarts: 1, max_iter: 50, tol: None, seed: 0 };
    settings.fit(rows, documents[0].x.len() as u32).unwrap()
}

#[test]
fn planted_topics_are_found_in_whole_and_fractional_counts() {
    for (k, scale) in [(18, 1.0), (4, 0.37)] {
        let mut found = Vec::new();
        for words in fit(&planted(30 * k, k, scale), k, UnlimitedHost::shared()).model.top_words(5) {
            assert!(words.iter().all(|word| word.0 / 5 == words[0].0 / 5), "{words:?}");
            assert!(words.iter().map(|word| word.1).sum::<f64>() > 0.97, "{words:?}");
            found.push(words[0].0 as usize / 5);
        }
        found.sort_unstable();
        assert_eq!(found, Vec::from_iter(0..k));
    }
}

#[test]
fn a_documents_shares_are_a_fixed_point_of_the_update() {
    let lambda = [5.0, 1.0, 2.0, 2.5, 0.5, 9.0];
    let topics = Topics::new(2, 0.3, vec![0, 1, 2], lambda.map(|x| x as f32).to_vec()).unwrap();
    let document = Example { x: vec![4.0, 1.5, 2.0], label: 0.0, weight: 1.0 };
    let shares: Vec<f64> = document.with_row(|row| topics.shares(&row, &mut Document::default()).collect());
    let gammas = [shares[0] * 8.1, shares[1] * 8.1];
    let phi = |word: usize, topic: usize| {
        let total = [7.5, 12.5][topic];
        (gamma::digamma(gammas[topic]) + gamma::digamma(lambda[2 * word + topic]) - gamma::digamma(total))
            .exp()
    };
    let count: f64 = (0..3).map(|word| document.x[word] * phi(word, 0) / (phi(word, 0) + phi(word, 1))).sum();
    assert_near(gammas[0], 0.3 + count, 1e-3);
}

#[test]
fn one_topic_has_the_exact_evidence_as_its_bound() {
    let documents =
        [[3.0, 1.0, 0.0], [2.0, 0.0, 4.0]].map(|x| Example { x: x.to_vec(), label: 0.0, weight: 1.0 });
    // With a uniform prior, the chance of this sequence of words is 2! 5! 1! 4! / 12!.
    let evidence: f64 = 2.0 * 120.0 * 24.0 / 479_001_600.0;
    let loss = fit(&documents, 1, UnlimitedHost::shared()).history.loss().unwrap();
    assert_near(loss, -evidence.ln() / 10.0, 1e-5);
}

#[test]
fn neither_order_nor_threads_nor_spilling_changes_the_model() {
    // Enough documents for two updates in a pass.
    let mut documents = planted(8200, 2, 1.0);
    documents.iter_mut().for_each(|document| document.x = document.x.iter().copied().step_by(3).collect());
    let first = fit(&documents, 2, UnlimitedHost::shared());
    documents.reverse();
    let threads = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let second = threads.install(|| fit(&documents, 2, spilling_host()));
    assert_eq!((first.model.lambda, first.history.losses), (second.model.lambda, second.history.losses));
}
