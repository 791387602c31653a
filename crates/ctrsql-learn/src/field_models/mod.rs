//! Click models on the fields of a vector: a field-aware factorization machine, DeepFM and DCN.
//!
//! Feature `i` has a weight `wᵢ`, and an embedding `vᵢ` if it is in `min_count` rows or more. A field's
//! embeddings are pooled, so it may hold one level, several, or a number:
//!
//! ```text
//! e_f = Σ_{i in f} xᵢ vᵢ,    m(x) = b + Σᵢ wᵢ xᵢ + head(e₁, …, e_F)
//! ```
//!
//! In the pool, a value is divided by the root mean square of its feature's values. The heads and their
//! papers are in `embedding/field_pairs.rs` and `embedding/network.rs`, and the objective and the choice of its
//! penalty in `embedding/fit.rs`.

mod model;

use std::sync::Arc;

use serde_json::{Value, json};

use crate::dataset::Dataset;
use crate::embedding::{self, Design, Fitted, Start, ValueScale};
pub use crate::embedding::{MAX_BATCH_ROWS, Settings, Size};
use crate::learner::{Described, Learner, Output, Parameters, Predictor, Trained};
use crate::{Error, Result};
pub use model::{
    Architecture, FieldModel, FieldParameters, FieldScratch, Kind, MAX_FACTORS, MAX_LAYERS, MAX_UNITS,
};
use model::{MAX_POOLED, MAX_VALUE};

/// A field-aware embedding has the first of these factors that keeps it within [`FIELD_AWARE_WIDTH`], or the
/// last. Few fields need more factors each, and can afford them.
const FIELD_AWARE_FACTORS: [usize; 3] = [16, 8, 4];
const FIELD_AWARE_WIDTH: usize = 192;

/// The options of `ffm_train`, `deepfm_train` and `dcn_train`.
pub struct FieldLearner {
    pub kind: Kind,
    /// `None` chooses by the number of fields, as suits a field-aware machine.
    pub factors: Option<Size<usize>>,
    pub layers: Size<Vec<usize>>,
    pub cross_layers: Size<usize>,
    pub cross_rank: Size<usize>,
    pub settings: Settings,
    pub start: Option<Arc<Predictor>>,
}

impl Described for FieldLearner {
    fn options(&self) -> Value {
        let mut options = json!(self.settings);
        options["factors"] = json!(self.factors);
        if self.kind != Kind::Ffm {
            options["layers"] = json!(self.layers);
        }
        if self.kind == Kind::Dcn {
            options["cross_layers"] = json!(self.cross_layers);
            options["cross_rank"] = json!(self.cross_rank);
        }
        options
    }
}

impl FieldLearner {
    /// With no layers of either kind.
    pub fn new(kind: Kind, factors: Option<Size<usize>>, settings: Settings) -> Self {
        let (layers, cross_layers, cross_rank) = Default::default();
        Self { kind, factors, layers, cross_layers, cross_rank, settings, start: None }
    }

    /// `None` also if the model to start from had stayed a logistic regression.
    fn start_model(&self) -> Option<&FieldParameters> {
        match &self.start.as_ref()?.parameters {
            Parameters::Fields(model) => Some(model.parameters()),
            _ => None,
        }
    }

    fn architecture(&self, fields: usize) -> Result<Architecture> {
        let start = self.start_model().map(|start| &start.architecture);
        let fitting = FIELD_AWARE_FACTORS.into_iter().find(|factors| factors * fields <= FIELD_AWARE_WIDTH);
        let factors = self
            .factors
            .clone()
            .unwrap_or(Size { value: fitting.unwrap_or(FIELD_AWARE_FACTORS[2]), is_given: false });
        if start.is_some_and(|start| (start.kind, start.fields) != (self.kind, fields)) {
            return Err(Error::Refused(
                "the model in start_from has other fields; train it again".to_owned(),
            ));
        }
        Ok(Architecture {
            kind: self.kind,
            fields,
            factors: factors.agreeing_with("factors", start.map(|start| &start.factors))?,
            layers: self.layers.agreeing_with("layers", start.map(|start| &start.layers))?,
            cross_layers: self
                .cross_layers
                .agreeing_with("cross_layers", start.map(|start| &start.cross_layers))?,
            cross_rank: self.cross_rank.agreeing_with("cross_rank", start.map(|start| &start.cross_rank))?,
        })
    }
}

impl Learner for FieldLearner {
    fn needs_fields(&self) -> bool {
        true
    }

    fn start_from(&mut self, model: Arc<Predictor>) {
        self.start = Some(model);
    }

    fn start(&self) -> Option<&Predictor> {
        self.start.as_deref()
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        let Some(fields) = data.fields.as_ref().map(|fields| fields.count).filter(|&count| count > 0) else {
            return Err(Error::Refused(
                "the vectors have no fields; make them with auto_features or one_hot".to_owned(),
            ));
        };
        let architecture = self.architecture(fields)?;
        let Some(head) = architecture.head() else {
            return Err(Error::Refused(format!(
                "{fields} fields of {} factors give a row more than {MAX_POOLED} numbers; lower factors, or use fewer columns",
                architecture.factors
            )));
        };
        let start = self.start.as_deref().map(|predictor| match self.start_model() {
            Some(FieldParameters { scales, embeddings, dense, output_scale, .. }) => {
                Start { predictor, scales, embeddings, dense, output_scale: *output_scale }
            }
            None => Start { predictor, scales: &[], embeddings: &[], dense: &[], output_scale: 1.0 },
        });
        let scale = ValueScale::RootMeanSquare { clipped_at: MAX_VALUE };
        let design = Design { head: head.for_training(), factors: architecture.factors, scale, start };
        let Fitted { weights, embeddings, history, converged, chosen } =
            embedding::fit(&self.settings, design, data)?;
        let used = Self {
            kind: self.kind,
            factors: Some(Size::given(architecture.factors)),
            layers: Size::given(architecture.layers.clone()),
            cross_layers: Size::given(architecture.cross_layers),
            cross_rank: Size::given(architecture.cross_rank),
            settings: chosen,
            start: None,
        };
        let parameters = match embeddings {
            None => Parameters::Linear(Arc::new(weights)),
            Some(embedding::Embeddings { features, fields, scales, values, dense, output_scale }) => {
                let parameters = FieldParameters {
                    architecture,
                    weights,
                    features,
                    fields,
                    scales,
                    embeddings: values,
                    dense,
                    output_scale,
                };
                Parameters::Fields(Box::new(
                    FieldModel::new(parameters).expect("the fit used the architecture's head"),
                ))
            }
        };
        Ok(Trained { converged, ..Trained::new(&used, parameters, Output::Logistic, history) })
    }
}

#[cfg(test)]
mod tests;
