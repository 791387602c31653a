//! The kinds of preparing step, and the fields and frame that they share.

use datafusion::arrow::datatypes::DataType::{self, Boolean, Float64, Int64, Utf8View};
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;

use crate::values::envelope::{Fitted, Sections, fitted_fields};
use crate::values::payload::is_fitted;

/// One kind of step.
#[derive(Debug)]
pub struct Step {
    /// The stored kind, and the name of the function that fits it, less `_fit`.
    pub kind: &'static str,
    /// Its readable fields, which tell its type from the others'.
    own: &'static [(&'static str, DataType)],
}

pub static IMPUTE: Step = Step { kind: "impute", own: &[("method", Utf8View), ("indicators", Int64)] };
pub static SCALE: Step = Step { kind: "scale", own: &[("method", Utf8View), ("center", Boolean)] };
pub static PCA: Step = Step {
    kind: "pca",
    own: &[("k", Int64), ("center", Boolean), ("explained_variance", Float64), ("converged", Boolean)],
};
pub static IDF: Step = Step { kind: "idf", own: &[("min_docs", Int64)] };
pub static BINS: Step =
    Step { kind: "bins", own: &[("method", Utf8View), ("bins", Int64), ("edges", Utf8View)] };
pub static TARGET_ENCODE: Step =
    Step { kind: "target_encode", own: &[("smoothing", Float64), ("folds", Int64), ("rate", Float64)] };
pub static WOE: Step = Step { kind: "woe", own: &[("levels", Int64), ("information_value", Float64)] };
pub static CALIBRATE: Step = Step {
    kind: "calibrate",
    own: &[("method", Utf8View), ("points", Int64), ("slope", Float64), ("intercept", Float64)],
};

static STEPS: &[&Step] = &[&IMPUTE, &SCALE, &PCA, &IDF, &BINS, &TARGET_ENCODE, &WOE, &CALIBRATE];

/// The rows that a step was fitted on.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct RowCounts {
    pub used: u64,
    pub skipped: u64,
}

impl RowCounts {
    pub fn add(&mut self, other: Self) {
        self.used += other.used;
        self.skipped += other.skipped;
    }
}

/// The parts of a step that differ by kind.
pub struct Contents<'a> {
    pub features: u32,
    pub own: Vec<ScalarValue>,
    pub options: serde_json::Value,
    pub sections: &'a [&'a [u8]],
}

impl Step {
    pub fn of_type(data_type: &DataType) -> Option<&'static Self> {
        STEPS.iter().copied().find(|step| step.is_type(data_type))
    }

    pub fn of_kind(kind: &str) -> Option<&'static Self> {
        STEPS.iter().copied().find(|step| step.kind == kind)
    }

    pub fn data_type(&self) -> DataType {
        DataType::Struct(fitted_fields(self.own))
    }

    pub fn is_type(&self, data_type: &DataType) -> bool {
        let has_own = |fields: &datafusion::arrow::datatypes::Fields| {
            self.own.iter().all(|(name, _)| fields.find(name).is_some())
        };
        is_fitted(data_type) && matches!(data_type, DataType::Struct(fields) if has_own(fields))
    }

    pub fn noun(&self) -> String {
        format!("the result of {}_fit", self.kind)
    }

    pub fn value(&self, rows: RowCounts, contents: Contents) -> Result<ScalarValue> {
        let Contents { features, own, options, sections } = contents;
        Fitted {
            kind: self.kind,
            rows: rows.used,
            skipped_rows: rows.skipped,
            features,
            own,
            options,
            sections,
        }
        .into_value(&fitted_fields(self.own))
    }

    pub fn open<'a>(&self, payload: &'a [u8]) -> Result<Sections<'a>> {
        Sections::open(payload, self.kind, &self.noun())
    }
}

pub fn are_finite(numbers: &[f64]) -> bool {
    numbers.iter().all(|number| number.is_finite())
}

pub fn text(text: &str) -> ScalarValue {
    ScalarValue::Utf8View(Some(text.to_owned()))
}
