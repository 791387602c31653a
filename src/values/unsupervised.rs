//! The payloads of k-means, LDA and ALS models. docs/formats-models.md describes them.

use std::borrow::Cow;
use std::sync::Arc;

use bytemuck::cast_slice;
use ctrsql_learn::als::{Ids, Recommender, Side};
use ctrsql_learn::kmeans::Clustering;
use ctrsql_learn::lda::Topics;
use ctrsql_learn::learner::History;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::cache::Decode;
use super::envelope::{Sections, damaged, to_json};
use super::layout::{Layout, Recipe};
use super::prepared::VectorStep;

pub const KMEANS: &str = "kmeans";
pub const LDA: &str = "lda";
pub const ALS: &str = "als";
/// The function that applies a topic model, as a layout names it.
pub const TOPICS: &str = "topics";

/// A topic model as a step that turns one vector into another.
pub type TopicStep = VectorStep<Topics>;

/// The parameters of a model that is fitted with no label.
pub enum Unsupervised {
    Clusters(Clustering),
    Topics(TopicStep),
    Factors(Box<Recommender>),
}

/// The functions that apply a model of this kind; `None` for the kinds that `predict` applies.
fn applied_by(kind: &str) -> Option<&'static str> {
    match kind {
        KMEANS => Some("predict_cluster or cluster_centers"),
        LDA => Some("topics or topic_terms"),
        ALS => Some("als_predict, recommend or als_factors"),
        _ => None,
    }
}

/// Goes by the payload's kind alone, and so does not tell whether it is sound.
pub fn is_unsupervised(payload: &[u8]) -> bool {
    Sections::kind_of(payload).and_then(applied_by).is_some()
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Header {
    iterations: u32,
    /// The clusters, the topics or the rank.
    k: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    dense: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    doc_prior: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mean: Option<f64>,
}

impl Unsupervised {
    /// The error for a model of one of these kinds where one that predicts a label is needed.
    pub fn gives_no_label(kind: &str) -> DataFusionError {
        exec_datafusion_err!(
            "expected a model that predicts a label, but this one is from {kind}_train; use {} in SQL",
            applied_by(kind).unwrap_or_default()
        )
    }

    /// The error for a model of `kind` where one of the `expected` kind is needed.
    pub fn refuse<T>(expected: &str, kind: &str) -> Result<T> {
        exec_err!(
            "expected a model from {expected}_train, but this one is from {}_train; use {}",
            kind.escape_debug(),
            applied_by(kind).unwrap_or("predict")
        )
    }

    pub(super) fn write<'a>(&'a self, layout: &Layout, history: &'a History) -> Vec<Cow<'a, [u8]>> {
        let start = Header { iterations: history.iterations as u32, ..Header::default() };
        let (header, numbers): (_, Vec<&[u8]>) = match self {
            Self::Clusters(Clustering { indices, weights, centers, parents, .. }) => (
                Header { k: weights.len() as u32, dense: Some(centers.dense() as u32), ..start },
                vec![
                    cast_slice(indices),
                    cast_slice(weights),
                    cast_slice(parents),
                    cast_slice(centers.values()),
                ],
            ),
            Self::Topics(TopicStep { numbers: Topics { k, doc_prior, indices, lambda, .. }, .. }) => (
                Header { k: *k as u32, doc_prior: Some(*doc_prior), ..start },
                vec![cast_slice(indices), cast_slice(lambda)],
            ),
            Self::Factors(model) => {
                let sides = [&model.users, &model.items].into_iter().flat_map(|Side { ids, numbers }| {
                    [cast_slice(ids.parts().0), ids.parts().1, cast_slice(numbers)]
                });
                (
                    Header { k: model.rank as u32, mean: Some(model.mean), ..start },
                    sides.chain([cast_slice(&model.seen_ends), cast_slice(&model.seen)]).collect(),
                )
            }
        };
        let texts = [layout.to_text(), to_json(&header)].map(|text| Cow::Owned(text.into_bytes()));
        texts
            .into_iter()
            .chain([cast_slice(&history.losses)].into_iter().chain(numbers).map(Cow::Borrowed))
            .collect()
    }

    pub(super) fn read(kind: &str, sections: &mut Sections) -> Result<(Arc<Layout>, Self, History)> {
        if applied_by(kind).is_none() {
            return Self::refuse("kmeans_train, lda_train or als", kind);
        }
        let layout = Layout::parse(&String::from_utf8_lossy(sections.bytes()?))?;
        let Header { iterations, k, dense, doc_prior, mean } = sections.json()?;
        let history =
            History { iterations: iterations as usize, losses: sections.numbers()?, ..History::default() };
        let mut indices = || -> Result<Vec<u32>> {
            let indices: Vec<u32> = sections.numbers()?;
            if indices.iter().all(|&index| index < layout.size) { Ok(indices) } else { Err(damaged()) }
        };
        let model = match (kind, dense, doc_prior, mean) {
            (KMEANS, Some(dense), ..) => {
                let (indices, weights, parents) = (indices()?, sections.numbers()?, sections.numbers()?);
                Clustering::from_parts(indices, dense as usize, weights, parents, sections.numbers()?)
                    .map(Self::Clusters)
            }
            (LDA, _, Some(doc_prior), _) => {
                Topics::new(k as usize, doc_prior, indices()?, sections.numbers()?)
                    .map(|topics| Self::Topics(TopicStep::of_topics(topics, &layout)))
            }
            (ALS, .., Some(mean)) => {
                let mut side = || -> Result<Side> {
                    let ids = Ids::from_parts(&sections.numbers()?, sections.bytes()?).ok_or_else(damaged)?;
                    Ok(Side { ids, numbers: sections.numbers()? })
                };
                let (users, items) = (side()?, side()?);
                Recommender::new(k as usize, mean, users, items, sections.numbers()?, sections.numbers()?)
                    .map(|model| Self::Factors(model.into()))
            }
            _ => None,
        };
        Ok((layout, model.ok_or_else(damaged)?, history))
    }
}

impl TopicStep {
    pub fn of_topics(topics: Topics, input: &Arc<Layout>) -> Self {
        // It covers the parameters alone, so that it does not change when `pipeline` adds to the model.
        let seed = xxh3_64(cast_slice(&topics.indices)) ^ topics.doc_prior.to_bits();
        let recipe = Recipe::Prepared {
            step: TOPICS.to_owned(),
            fitted: format!("{:016x}", xxh3_64_with_seed(cast_slice(&topics.lambda), seed)),
            input: Box::new(Layout::clone(input)),
            added: (0..topics.k).map(|topic| format!("topic{topic}")).collect(),
        };
        Self { input: Arc::clone(input), output: Layout::new(topics.k as u32, recipe), numbers: topics }
    }
}

/// As a stage of another model, which holds the encoders too.
impl Decode for TopicStep {
    fn decode(payload: &[u8]) -> Result<Self> {
        match Unsupervised::read(LDA, &mut Sections::open(payload, LDA, "a model from lda_train")?)? {
            (_, Unsupervised::Topics(step), _) => Ok(step),
            _ => Err(damaged()),
        }
    }
}
