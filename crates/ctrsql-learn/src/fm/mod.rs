//! A second-order factorization machine (Rendle, "Factorization Machines", 2010).
//!
//! Each feature `i` has a weight `wᵢ`, and a vector of factors `vᵢ` if it is in `min_count` rows or more:
//!
//! ```text
//! m(x) = b + Σᵢ wᵢ xᵢ + Σᵢ<ⱼ ⟨vᵢ, vⱼ⟩ xᵢ xⱼ,    ∂m/∂vᵢ = xᵢ (Σⱼ vⱼ xⱼ − vᵢ xᵢ)
//! ```
//!
//! In the pairs, each value is divided by its feature's largest absolute value. The objective and the choice
//! of its penalty are in `embedding/fit.rs`.

mod model;

use std::sync::Arc;

use serde::Serialize;

use crate::Result;
use crate::blocks::LANES;
use crate::dataset::Dataset;
use crate::embedding::{self, Design, Embeddings, Fitted, Head, Start, ValueScale};
pub use crate::embedding::{Settings, Size};
use crate::learner::{Learner, Output, Parameters, Predictor, Trained};
pub use model::Factorization;

/// The options of `fm_train`.
#[derive(Serialize)]
pub struct Fm {
    pub factors: Size<usize>,
    #[serde(flatten)]
    pub settings: Settings,
    #[serde(skip)]
    pub start: Option<Arc<Predictor>>,
}

impl Learner for Fm {
    fn start_from(&mut self, model: Arc<Predictor>) {
        self.start = Some(model);
    }

    fn start(&self) -> Option<&Predictor> {
        self.start.as_deref()
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        let known = self.start().and_then(|start| match &start.parameters {
            Parameters::Factors(model) if model.width() > 0 => Some(model),
            _ => None,
        });
        let factors =
            self.factors.agreeing_with("factors", known.map(Factorization::used_factors).as_ref())?;
        let start = self.start().map(|predictor| Start {
            predictor,
            scales: known.map_or(&[], |known| &known.scales),
            embeddings: known.map_or(&[], |known| known.factors.as_flattened()),
            dense: &[],
            output_scale: 1.0,
        });
        let head = Head::Pairs { width: known.map_or(factors.div_ceil(LANES), Factorization::width) * LANES };
        let design = Design { head, factors, scale: ValueScale::Largest, start };
        let Fitted { weights, embeddings, history, converged, chosen } =
            embedding::fit(&self.settings, design, data)?;
        let mut model =
            Factorization { weights, features: Vec::new(), scales: Vec::new(), factors: Vec::new() };
        if let Some(Embeddings { features, scales, values, output_scale, .. }) = embeddings {
            let root = output_scale.sqrt() as f32;
            let blocks = values.as_chunks::<LANES>().0.iter().map(|block| block.map(|factor| root * factor));
            model = Factorization { features, scales, factors: blocks.collect(), ..model };
        }
        let used = Self { factors: Size::given(factors), settings: chosen, start: None };
        Ok(Trained {
            converged,
            ..Trained::new(&used, Parameters::Factors(model), Output::Logistic, history)
        })
    }
}

#[cfg(test)]
mod tests;
