//! The sections of a model of many classes, after its header and its losses.

use std::borrow::Cow;

use ctrsql_learn::classes::{ClassModel, ClassScores, ClassWeights, Counting, MAX_CLASSES};
use ctrsql_learn::learner::{History, Predictor};
use ctrsql_learn::trees::ClassForest;
use datafusion::common::Result;
use serde::{Deserialize, Serialize};

use super::envelope::{Sections, damaged, to_json};
use super::parameters::{self, borrowed, network, network_sections, tree_sections, trees};

/// The models of single classes within it have no losses of their own.
static NO_HISTORY: History = History { iterations: 0, losses: Vec::new(), validation_losses: Vec::new() };

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Form {
    Linear,
    Multinomial,
    Bernoulli,
    Network,
    Forest,
    Boosted,
    OneVsRest,
}

#[derive(Serialize, Deserialize)]
struct Header<'a> {
    form: Form,
    classes: Cow<'a, [String]>,
}

pub fn write(model: &ClassModel) -> Vec<Cow<'_, [u8]>> {
    let (form, mut sections) = match &model.scores {
        ClassScores::Linear(ClassWeights { intercepts, features, values, counting }) => {
            let mut sections = vec![borrowed(intercepts), borrowed(features), borrowed(values)];
            sections.extend(counting.iter().map(|counting| borrowed(&counting.unseen)));
            let of_counts =
                |counting: &Counting| if counting.is_binary { Form::Bernoulli } else { Form::Multinomial };
            (counting.as_ref().map_or(Form::Linear, of_counts), sections)
        }
        ClassScores::Network(network) => (Form::Network, network_sections(network)),
        ClassScores::Forest(ClassForest { ensemble, ends, classes, shares }) => (
            Form::Forest,
            [tree_sections(ensemble), vec![borrowed(ends), borrowed(classes), borrowed(shares)]]
                .into_iter()
                .flatten()
                .collect(),
        ),
        ClassScores::Boosted(_) => (Form::Boosted, Vec::new()),
        ClassScores::OneVsRest(_) => (Form::OneVsRest, Vec::new()),
    };
    for part in model.parts() {
        sections.extend(parameters::write(parameters::PART, &part.parameters, part.output, &NO_HISTORY));
    }
    sections.insert(0, to_json(&Header { form, classes: Cow::Borrowed(&model.names) }).into_bytes().into());
    sections
}

/// Its parts are sound, and have indices below `size`. The rest is not yet known to be.
pub fn read(sections: &mut Sections, size: u32) -> Result<ClassModel> {
    let Header { form, classes } = sections.json()?;
    let part = |_| {
        let (parameters, output, _) = parameters::read(parameters::PART, sections, size)?;
        Ok(Predictor::new(parameters, output))
    };
    let scores = match form {
        _ if classes.len() > MAX_CLASSES => return Err(damaged()),
        Form::Boosted => ClassScores::Boosted(classes.iter().map(part).collect::<Result<_>>()?),
        Form::OneVsRest => ClassScores::OneVsRest(classes.iter().map(part).collect::<Result<_>>()?),
        Form::Network => ClassScores::Network(network(sections)?),
        Form::Forest => ClassScores::Forest(ClassForest {
            ensemble: trees(sections, false)?,
            ends: sections.numbers()?,
            classes: sections.numbers()?,
            shares: sections.numbers()?,
        }),
        Form::Linear | Form::Multinomial | Form::Bernoulli => ClassScores::Linear(ClassWeights {
            intercepts: sections.numbers()?,
            features: sections.numbers()?,
            values: sections.numbers()?,
            counting: match form {
                Form::Linear => None,
                _ => {
                    Some(Counting { unseen: sections.numbers()?, is_binary: matches!(form, Form::Bernoulli) })
                }
            },
        }),
    };
    Ok(ClassModel { names: classes.into_owned(), scores })
}
