//! The sections of each kind of model's payload, after its layout.

use std::borrow::Cow;
use std::sync::Arc;

use bytemuck::Pod;
use ctrsql_learn::field_models::{FieldModel, FieldParameters};
use ctrsql_learn::fm::Factorization;
use ctrsql_learn::learner::{History, Output, Parameters, Scaling};
use ctrsql_learn::linear::Weights;
use ctrsql_learn::mlp::Network;
use ctrsql_learn::naive_bayes::NaiveBayesModel;
use ctrsql_learn::trees::{Categories, Ensemble, Node};
use datafusion::common::Result;
use serde::{Deserialize, Serialize};

use super::class_parameters;
use super::envelope::{Sections, damaged, to_json, wrong_kind};
use super::sources::is_default;
use super::tree_categories;

/// The kind of a model from `logreg_train`, whose payload has no header.
pub const LOGREG: &str = "logreg";

/// The kind of a model of many classes is this, and then its learner's.
pub const MULTICLASS: &str = "multiclass_";
/// The kind of one class's model within such a model.
pub const PART: &str = "part";

/// The kinds whose header names their shape, since they may be linear.
const SHAPED_KINDS: [&str; 3] = ["ffm", "deepfm", "dcn"];

/// Which sections hold a model's parameters.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Shape {
    Linear,
    NaiveBayes,
    Factors,
    Network,
    Trees,
    Fields,
    Classes,
}

impl Shape {
    fn of(parameters: &Parameters) -> Self {
        match parameters {
            Parameters::Linear(_) => Self::Linear,
            Parameters::NaiveBayes(_) => Self::NaiveBayes,
            Parameters::Factors(_) => Self::Factors,
            Parameters::Network(_) => Self::Network,
            Parameters::Trees(_) => Self::Trees,
            Parameters::Fields(_) => Self::Fields,
            Parameters::Classes(_) => Self::Classes,
        }
    }

    /// For the kinds whose header does not name it. A new learner is not added here.
    fn implied_by(kind: &str) -> Option<Self> {
        match kind {
            "svm" | "linreg" => Some(Self::Linear),
            "naive_bayes" => Some(Self::NaiveBayes),
            "fm" => Some(Self::Factors),
            "mlp" => Some(Self::Network),
            "gbdt" | "forest" | "tree" => Some(Self::Trees),
            _ => None,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Header {
    output: Output,
    iterations: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    shape: Option<Shape>,
    /// Whether the trees are followed by their categories.
    #[serde(default, skip_serializing_if = "is_default")]
    categories: bool,
}

pub(super) fn borrowed<T: Pod>(numbers: &[T]) -> Cow<'_, [u8]> {
    bytemuck::cast_slice::<T, u8>(numbers).into()
}

fn owned<T: Pod>(numbers: impl IntoIterator<Item = T>) -> Cow<'static, [u8]> {
    let mut bytes = Vec::new();
    numbers.into_iter().for_each(|number| bytes.extend_from_slice(bytemuck::bytes_of(&number)));
    bytes.into()
}

pub fn write<'a>(
    kind: &str,
    parameters: &'a Parameters,
    output: Output,
    history: &'a History,
) -> Vec<Cow<'a, [u8]>> {
    let mut sections = Vec::new();
    if kind != LOGREG {
        let shape = Shape::implied_by(kind).is_none().then(|| Shape::of(parameters));
        let categories = matches!(parameters, Parameters::Trees(trees) if trees.has_categories());
        let header = to_json(&Header { output, iterations: history.iterations as u32, shape, categories });
        sections.extend([
            header.into_bytes().into(),
            borrowed(&history.losses),
            borrowed(&history.validation_losses),
        ]);
    }
    if let Some(weights) = parameters.weights() {
        sections.extend([owned([weights.intercept]), borrowed(&weights.indices), borrowed(&weights.values)]);
    }
    match parameters {
        Parameters::Linear(weights) if kind == LOGREG => sections.extend([
            borrowed(&weights.precisions),
            owned([history.iterations as u64]),
            borrowed(&history.losses),
        ]),
        Parameters::Linear(_) => {}
        Parameters::NaiveBayes(model) => {
            sections.extend([owned([model.unseen]), owned([u8::from(model.is_binary)])])
        }
        Parameters::Factors(model) => {
            sections.extend([borrowed(&model.features), borrowed(&model.scales), borrowed(&model.factors)])
        }
        Parameters::Fields(model) => {
            let FieldParameters {
                architecture,
                features,
                fields,
                scales,
                embeddings,
                dense,
                output_scale,
                ..
            } = model.parameters();
            sections.extend([to_json(architecture).into_bytes().into(), owned([*output_scale])]);
            sections.extend([
                borrowed(features),
                borrowed(fields),
                borrowed(scales),
                borrowed(embeddings),
                borrowed(dense),
            ]);
        }
        Parameters::Network(network) => sections.extend(network_sections(network)),
        Parameters::Trees(ensemble) => sections.extend(tree_sections(ensemble)),
        Parameters::Classes(model) => sections.extend(class_parameters::write(model)),
    }
    sections
}

pub(super) fn network_sections(network: &Network) -> Vec<Cow<'_, [u8]>> {
    let Network { features, scaling, layers, center, scale } = network;
    let mut sections = vec![borrowed(features), borrowed(&scaling.centers), borrowed(&scaling.scales)];
    sections.extend([owned([*center, *scale]), owned([layers.len() as u32])]);
    sections.extend(layers.iter().map(|layer| borrowed(layer)));
    sections
}

pub(super) fn tree_sections(ensemble: &Ensemble) -> Vec<Cow<'_, [u8]>> {
    let Ensemble { features, base, scale, trees, .. } = ensemble;
    let nodes = || trees.iter().flatten();
    let flags = |node: &Node| {
        u32::from(node.missing_goes_left)
            | u32::from(node.has_missing) << 1
            | u32::from(node.is_on_input) << 2
    };
    let mut sections = vec![
        borrowed(features),
        owned([*base, *scale]),
        owned(trees.iter().map(|tree| tree.len() as u32)),
        owned(nodes().map(|node| [node.left, node.feature, flags(node)])),
        owned(nodes().map(|node| [node.number, node.gain, node.weight])),
    ];
    if ensemble.has_categories() {
        sections.extend(tree_categories::write(ensemble));
    }
    sections
}

/// Refuses parameters that are not sound, or that have an index of `size` or more.
pub fn read(kind: &str, sections: &mut Sections, size: u32) -> Result<(Parameters, Output, History)> {
    let (parameters, output, history) = read_unchecked(kind, sections, size)?;
    let weighted = parameters.weights().and_then(|weights| weights.indices.last());
    let in_range = weighted.into_iter().chain(parameters.features()).all(|&index| index < size);
    if in_range && parameters.is_sound() { Ok((parameters, output, history)) } else { Err(damaged()) }
}

fn read_unchecked(kind: &str, sections: &mut Sections, size: u32) -> Result<(Parameters, Output, History)> {
    if kind == LOGREG {
        return logreg(sections);
    }
    let header: Result<Header> = sections.json();
    let Some(shape) = Shape::implied_by(kind).or(header.as_ref().ok().and_then(|header| header.shape)) else {
        return if SHAPED_KINDS.contains(&kind) || kind == PART || kind.starts_with(MULTICLASS) {
            Err(damaged())
        } else {
            wrong_kind("a model that this ctrsql knows", kind)
        };
    };
    let Header { output, iterations, categories, .. } = header?;
    let history = History {
        iterations: iterations as usize,
        losses: sections.numbers()?,
        validation_losses: sections.numbers()?,
    };
    let parameters = match shape {
        Shape::Linear => Parameters::Linear(Arc::new(weights(sections)?)),
        Shape::NaiveBayes => naive_bayes(sections)?,
        Shape::Factors => factors(sections)?,
        Shape::Network => Parameters::Network(network(sections)?),
        Shape::Fields => fields(sections)?,
        Shape::Trees => Parameters::Trees(trees(sections, categories)?),
        Shape::Classes if kind == PART => return Err(damaged()),
        Shape::Classes => Parameters::Classes(Box::new(class_parameters::read(sections, size)?)),
    };
    Ok((parameters, output, history))
}

fn one<T: Pod>(sections: &mut Sections) -> Result<T> {
    sections.numbers()?.first().copied().ok_or_else(damaged)
}

fn weights(sections: &mut Sections) -> Result<Weights> {
    Ok(Weights {
        intercept: one(sections)?,
        indices: sections.numbers()?,
        values: sections.numbers()?,
        precisions: Vec::new(),
    })
}

fn logreg(sections: &mut Sections) -> Result<(Parameters, Output, History)> {
    let mut weights = weights(sections)?;
    weights.precisions = sections.numbers()?;
    let iterations = u32::try_from(one::<u64>(sections)?).map_err(|_| damaged())? as usize;
    let history = History { iterations, losses: sections.numbers()?, validation_losses: Vec::new() };
    Ok((Parameters::Linear(Arc::new(weights)), Output::Logistic, history))
}

fn naive_bayes(sections: &mut Sections) -> Result<Parameters> {
    let (weights, unseen) = (weights(sections)?, one(sections)?);
    Ok(Parameters::NaiveBayes(NaiveBayesModel { weights, unseen, is_binary: one::<u8>(sections)? != 0 }))
}

fn factors(sections: &mut Sections) -> Result<Parameters> {
    let (weights, features) = (weights(sections)?, sections.numbers()?);
    Ok(Parameters::Factors(Factorization {
        weights,
        features,
        scales: sections.numbers()?,
        factors: sections.numbers()?,
    }))
}

fn fields(sections: &mut Sections) -> Result<Parameters> {
    let parameters = FieldParameters {
        weights: weights(sections)?,
        architecture: sections.json()?,
        output_scale: one(sections)?,
        features: sections.numbers()?,
        fields: sections.numbers()?,
        scales: sections.numbers()?,
        embeddings: sections.numbers()?,
        dense: sections.numbers()?,
    };
    Ok(Parameters::Fields(Box::new(FieldModel::new(parameters).ok_or_else(damaged)?)))
}

pub(super) fn network(sections: &mut Sections) -> Result<Network> {
    let features = sections.numbers()?;
    let scaling = Scaling { centers: sections.numbers()?, scales: sections.numbers()? };
    let [center, scale]: [f64; 2] = one(sections)?;
    let layers = (0..one::<u32>(sections)?).map(|_| sections.numbers()).collect::<Result<_>>()?;
    Ok(Network { features, scaling, layers, center, scale })
}

pub(super) fn trees(sections: &mut Sections, has_categories: bool) -> Result<Ensemble> {
    let features = sections.numbers()?;
    let [base, scale]: [f64; 2] = one(sections)?;
    let sizes: Vec<u32> = sections.numbers()?;
    let (links, numbers): (Vec<[u32; 3]>, Vec<[f64; 3]>) = (sections.numbers()?, sections.numbers()?);
    if links.len() != numbers.len()
        || sizes.iter().map(|&size| u64::from(size)).sum::<u64>() != links.len() as u64
    {
        return Err(damaged());
    }
    let mut nodes =
        links.into_iter().zip(numbers).map(|([left, feature, flags], [number, gain, weight])| Node {
            left,
            feature,
            missing_goes_left: flags & 1 != 0,
            has_missing: flags & 2 != 0,
            is_on_input: flags & 4 != 0,
            levels: 0,
            number,
            gain,
            weight,
        });
    let trees = sizes.iter().map(|&size| nodes.by_ref().take(size as usize).collect()).collect();
    let mut ensemble = Ensemble { features, categories: Categories::default(), base, scale, trees };
    if has_categories {
        tree_categories::read(&mut ensemble, sections)?;
    }
    Ok(ensemble)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::values::join_sections;

    fn round_trip(written_as: &str, read_as: &str) -> Result<Parameters> {
        let parameters = Parameters::Linear(Arc::new(Weights::of_entries(0.5, vec![(3, -2.0)])));
        let history = History::default();
        let sections = write(written_as, &parameters, Output::Margin, &history);
        let bytes = join_sections(Vec::new(), &sections.iter().map(|section| &**section).collect::<Vec<_>>());
        Ok(read(read_as, &mut Sections(&bytes), 4)?.0)
    }

    #[test]
    fn a_new_kind_of_an_existing_shape_is_read_back() {
        let parameters = round_trip("perceptron", "perceptron").unwrap();
        assert_eq!(
            parameters.weights().map(|weights| (weights.intercept, weights.get(3))),
            Some((0.5, -2.0))
        );
    }

    #[test]
    fn an_unknown_kind_that_names_no_shape_is_refused() {
        assert!(round_trip("svm", "perceptron").is_err_and(|error| error.to_string().contains("perceptron")));
    }
}
