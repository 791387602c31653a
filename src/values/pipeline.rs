//! The encoders, preparing steps and calibrations that `pipeline` stores inside a model.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::Buffer;
use datafusion::common::Result;

use super::cache::Decode;
use super::encoder::{Encoder, ONE_HOT, encoder_type};
use super::envelope::{Sections, checksum, payload_cell, wrong_kind};
use super::layout::{Layout, Recipe};
use super::model::model_type;
use super::prepared::{
    CALIBRATE, Calibrator, IDF, IMPUTE, Imputer, PCA, Projector, SCALE, Scaler, Step, Weighter,
};
use super::unsupervised::{LDA, TopicStep};

pub enum Decoded {
    OneHot(Encoder),
    Impute(Imputer),
    Scale(Scaler),
    Pca(Projector),
    Idf(Weighter),
    Topics(TopicStep),
    Calibrate(Calibrator),
    /// Only named expressions apply it, through SQL.
    ForExpressions,
}

/// One fitted value inside a model.
pub struct Stage {
    pub kind: String,
    /// How an expression names it.
    pub checksum: String,
    pub payload: Buffer,
    /// As a column of one row, in which only the payload is set.
    pub cell: ArrayRef,
    pub decoded: Decoded,
}

impl Stage {
    pub fn open(payload: Buffer) -> Result<Self> {
        let (kind, _) = Sections::open_any(&payload)?;
        let (data_type, decoded) = match Step::of_kind(&kind) {
            _ if kind == ONE_HOT => (encoder_type(), Decoded::OneHot(Encoder::decode(&payload)?)),
            _ if kind == LDA => (model_type(), Decoded::Topics(TopicStep::decode(&payload)?)),
            Some(step) if kind == IDF.kind => (step.data_type(), Decoded::Idf(Weighter::decode(&payload)?)),
            Some(step) if kind == IMPUTE.kind => {
                (step.data_type(), Decoded::Impute(Imputer::decode(&payload)?))
            }
            Some(step) if kind == SCALE.kind => (step.data_type(), Decoded::Scale(Scaler::decode(&payload)?)),
            Some(step) if kind == PCA.kind => (step.data_type(), Decoded::Pca(Projector::decode(&payload)?)),
            Some(step) if kind == CALIBRATE.kind => {
                (step.data_type(), Decoded::Calibrate(Calibrator::decode(&payload)?))
            }
            Some(step) => (step.data_type(), Decoded::ForExpressions),
            None => return wrong_kind("an encoder, a preparing step or a topic model", &kind),
        };
        Ok(Self {
            kind,
            checksum: checksum(&payload),
            cell: payload_cell(&data_type, payload.clone())?,
            payload,
            decoded,
        })
    }

    /// Whether a named expression among the features of `layout` applies this.
    pub fn is_in_expression(&self, layout: &Layout) -> bool {
        let mut expressions = layout.steps().into_iter().flat_map(|step| &step.sources.expressions);
        expressions.any(|(_, expression)| expression.fitted.contains(&self.checksum))
    }

    /// Whether this corrects the predictions of a model of `layout`, and is not part of its features.
    pub fn calibrates(&self, layout: &Layout) -> bool {
        matches!(self.decoded, Decoded::Calibrate(_)) && !self.is_in_expression(layout)
    }

    /// Whether this is the fitted value that the last step of `layout` applies.
    pub fn makes(&self, layout: &Layout) -> bool {
        let own = match &self.decoded {
            Decoded::OneHot(encoder) => &encoder.layout,
            Decoded::Impute(step) => &step.output,
            Decoded::Scale(step) => &step.output,
            Decoded::Pca(step) => &step.output,
            Decoded::Idf(step) => &step.output,
            Decoded::Topics(step) => &step.output,
            Decoded::Calibrate(_) | Decoded::ForExpressions => return false,
        };
        own.size == layout.size
            && match (&own.recipe, &layout.recipe) {
                (Recipe::OneHot { encoder: ours, .. }, Recipe::OneHot { encoder: theirs, .. })
                | (Recipe::Prepared { fitted: ours, .. }, Recipe::Prepared { fitted: theirs, .. }) => {
                    ours == theirs
                }
                _ => false,
            }
    }
}

pub fn stage_for<'a>(stages: &'a [Stage], layout: &Layout) -> Option<&'a Decoded> {
    stages.iter().find(|stage| stage.makes(layout)).map(|stage| &stage.decoded)
}
