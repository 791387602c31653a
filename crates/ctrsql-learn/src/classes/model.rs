//! A fitted model of many classes, and how it scores a row.
//!
//! Each class gets a *score*, and the predicted class is the first with the highest. The probabilities
//! are the softmax of the scores, or else the classes' own probabilities divided by their sum.

use foldhash::HashMap;

use super::labels::MAX_CLASSES;
use super::linear::ClassWeights;
use crate::learner::{Inputs, Output, Parameters, Predictor};
use crate::link::softmax;
use crate::mlp::Network;
use crate::rows::Row;
use crate::scratch::Scratch;
use crate::trees::ClassForest;

pub enum ClassScores {
    Linear(ClassWeights),
    /// Its last layer has a unit for each class.
    Network(Network),
    Forest(ClassForest),
    /// Boosted trees for each class, whose sums go through the softmax.
    Boosted(Vec<Predictor>),
    /// A model of each class against all others.
    OneVsRest(Vec<Predictor>),
}

pub struct ClassModel {
    /// At first the classes' numbers, for the caller to replace.
    pub names: Vec<String>,
    pub scores: ClassScores,
}

/// The first class with the highest score.
#[inline]
pub fn best_class(scores: &[f64]) -> usize {
    (1..scores.len()).fold(0, |best, class| if scores[class] > scores[best] { class } else { best })
}

impl ClassScores {
    pub(crate) fn into_parameters(self, classes: usize) -> Parameters {
        let names = (0..classes).map(|class| class.to_string()).collect();
        Parameters::Classes(Box::new(ClassModel { names, scores: self }))
    }
}

impl ClassModel {
    /// The models that score one class each, if it is made of such.
    pub fn parts(&self) -> &[Predictor] {
        match &self.scores {
            ClassScores::Boosted(parts) | ClassScores::OneVsRest(parts) => parts,
            _ => &[],
        }
    }

    pub(crate) fn features(&self) -> &[u32] {
        match &self.scores {
            ClassScores::Linear(weights) => &weights.features,
            ClassScores::Network(network) => &network.features,
            ClassScores::Forest(forest) => &forest.ensemble.features,
            ClassScores::Boosted(_) | ClassScores::OneVsRest(_) => &[],
        }
    }

    pub(crate) fn nonzero_weights(&self) -> Option<usize> {
        match &self.scores {
            ClassScores::Linear(weights) => {
                Some(weights.values.iter().filter(|&&weight| weight != 0.0).count())
            }
            ClassScores::OneVsRest(parts) => parts.iter().map(|part| part.parameters.nonzero_weights()).sum(),
            _ => None,
        }
    }

    pub(crate) fn inputs(&self) -> Inputs {
        match &self.scores {
            ClassScores::Linear(ClassWeights { counting: Some(_), .. }) => Inputs::NonNegative,
            ClassScores::Forest(_) => Inputs::FiniteOrMissing,
            _ => self.parts().first().map_or(Inputs::Finite, |part| part.parameters.inputs()),
        }
    }

    pub(crate) fn is_sound(&self) -> bool {
        let classes = self.names.len();
        (2..=MAX_CLASSES).contains(&classes)
            && match &self.scores {
                ClassScores::Linear(weights) => weights.is_sound(classes),
                ClassScores::Network(network) => network.has_outputs(classes),
                ClassScores::Forest(forest) => forest.is_sound(classes),
                ClassScores::Boosted(parts) | ClassScores::OneVsRest(parts) => {
                    let is_part = |part: &Predictor| part.classes().is_none() && part.parameters.is_sound();
                    parts.len() == classes && parts.iter().all(is_part)
                }
            }
    }

    /// Each feature's importance over all classes.
    pub(crate) fn importances(&self) -> Vec<(u32, f64)> {
        match &self.scores {
            ClassScores::Linear(weights) => weights.importances(),
            ClassScores::Network(network) => network.importances(),
            ClassScores::Forest(forest) => forest.ensemble.gains(),
            ClassScores::Boosted(parts) | ClassScores::OneVsRest(parts) => {
                let mut totals = HashMap::default();
                for (index, importance) in parts.iter().flat_map(|part| part.parameters.importances()) {
                    *totals.entry(index).or_default() += importance;
                }
                let mut totals: Vec<(u32, f64)> = totals.into_iter().collect();
                totals.sort_unstable_by_key(|entry| entry.0);
                totals
            }
        }
    }

    /// Sets a score for each class. `position_of` is that of the predictor which holds this model.
    #[inline]
    pub(crate) fn score(
        &self,
        row: &Row,
        position_of: impl Fn(usize) -> usize,
        scratch: &mut Scratch,
        scores: &mut [f64],
    ) {
        match &self.scores {
            ClassScores::Linear(weights) => weights.score(row, position_of, scores),
            ClassScores::Network(network) => {
                let units = network.outputs(row, position_of, scratch);
                scores.iter_mut().zip(units).for_each(|(score, &unit)| *score = unit.into());
            }
            ClassScores::Forest(forest) => forest.score(row, position_of, scratch, scores),
            ClassScores::Boosted(parts) | ClassScores::OneVsRest(parts) => {
                scores.iter_mut().zip(parts).for_each(|(score, part)| *score = part.sum(row, scratch))
            }
        }
    }

    /// Turns finite scores into probabilities. Margins stay as they are.
    #[inline]
    pub fn to_probabilities(&self, scores: &mut [f64]) {
        match &self.scores {
            ClassScores::Forest(_) => {}
            ClassScores::OneVsRest(parts) if parts[0].output == Output::Margin => {}
            ClassScores::OneVsRest(parts) => {
                scores
                    .iter_mut()
                    .zip(parts)
                    .for_each(|(score, part)| *score = part.output.prediction(*score));
                let (total, even) = (scores.iter().sum::<f64>(), (scores.len() as f64).recip());
                scores.iter_mut().for_each(|score| *score = if total > 0.0 { *score / total } else { even });
            }
            _ => drop(softmax(scores, 0)),
        }
    }

    /// A model whose sum is one class's score. `None` where that is one of [`Self::parts`].
    pub fn of_class(&self, class: usize) -> Option<(Parameters, Output)> {
        Some(match &self.scores {
            ClassScores::Linear(weights) => (weights.of_class(class), Output::Margin),
            ClassScores::Network(network) => (Parameters::Network(network.of_output(class)), Output::Margin),
            ClassScores::Forest(forest) => (Parameters::Trees(forest.of_class(class)), Output::Probability),
            ClassScores::Boosted(_) | ClassScores::OneVsRest(_) => return None,
        })
    }
}
