//! Naive Bayes for many classes. In the terms of [`super`], with `N` the weight of all rows, class `k` scores
//!
//! ```text
//! multinomial:  ln(Nₖ / N) + Σⱼ xⱼ ln θₖⱼ
//! Bernoulli:    ln(Nₖ / N) + Σⱼ ln(1 − θₖⱼ) + Σⱼ xⱼ logit θₖⱼ
//! ```
//!
//! and the probabilities are the softmax of the scores.

use serde::Serialize;

use super::model::count;
use super::train::{Distribution, NaiveBayes};
use crate::Result;
use crate::classes::{ClassScores, ClassWeights, Counting, class_shares, log_shares};
use crate::dataset::{Dataset, add};
use crate::learner::{History, Inputs, Learner, Output, Task, Trained};
use crate::link::softmax;
use crate::rows::Row;

#[derive(Serialize)]
#[serde(tag = "task", rename = "multiclass")]
pub struct MulticlassBayes {
    #[serde(flatten)]
    pub options: NaiveBayes,
}

impl Learner for MulticlassBayes {
    fn task(&self) -> Task {
        Task::Multiclass
    }

    fn inputs(&self) -> Inputs {
        Inputs::NonNegative
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        let NaiveBayes { distribution, smoothing } = self.options;
        let (shares, is_binary) = (class_shares(&data.rows)?, distribution == Distribution::Bernoulli);
        let classes = shares.len();
        let _lease = data.reserve(0, 8 * classes * (2 + data.rows.threads()))?;
        let visit = |counts: &mut Vec<f64>, _, row: Row| {
            let own = &mut counts[row.label as usize..];
            row.for_each(|slot, value| own[slot * classes] += row.weight * count(is_binary, value));
        };
        let start = || vec![0.0; data.slots() * classes];
        let mut table = data.rows.fold(start, visit, |total, part| add(total, &part))?;

        let (total, size) = (data.rows.totals().weight, f64::from(data.size));
        let mut entries = vec![0.0; classes];
        table.chunks(classes).for_each(|counts| add(&mut entries, counts));
        let lacking = |count: f64, class: usize| (total * shares[class] - count).max(0.0) + smoothing;
        let weight = |count: f64, class: usize| {
            let others = if is_binary { lacking(count, class) } else { entries[class] + smoothing * size };
            (count + smoothing).ln() - others.ln()
        };
        let absence = |count: f64, class: usize| {
            (lacking(count, class) / (total * shares[class] + 2.0 * smoothing)).ln()
        };
        let mut intercepts = log_shares(&shares);
        for (class, intercept) in intercepts.iter_mut().enumerate().filter(|_| is_binary) {
            let seen = table.iter().skip(classes + class).step_by(classes);
            *intercept += seen.map(|&count| absence(count, class)).sum::<f64>()
                + (size - (data.slots() - 1) as f64) * absence(0.0, class);
        }
        for counts in table.chunks_mut(classes) {
            counts.iter_mut().enumerate().for_each(|(class, count)| *count = weight(*count, class));
        }
        let unseen = (0..classes).map(|class| weight(0.0, class)).collect();
        let mut slots: Vec<usize> = (1..data.slots()).collect();
        slots.sort_unstable_by_key(|&slot| data.indices[slot]);
        let model = ClassWeights {
            intercepts,
            features: slots.iter().map(|&slot| data.indices[slot]).collect(),
            values: slots.iter().flat_map(|&slot| &table[slot * classes..][..classes]).copied().collect(),
            counting: Some(Counting { unseen, is_binary }),
        };

        let mut position_of = vec![0; data.slots()];
        slots.iter().enumerate().for_each(|(position, &slot)| position_of[slot] = position);
        let visit = |(loss, scores): &mut (f64, Vec<f64>), _, row: Row| {
            model.score(&row, |slot| position_of[slot], scores);
            *loss += row.weight * softmax(scores, row.label as usize);
        };
        let (loss, _) =
            data.rows.fold(|| (0.0, vec![0.0; classes]), visit, |total, part| total.0 += part.0)?;
        let history = History { iterations: 1, losses: vec![loss / total], ..History::default() };
        Ok(Trained::new(
            self,
            ClassScores::Linear(model).into_parameters(classes),
            Output::Probability,
            history,
        ))
    }
}
