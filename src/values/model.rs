//! A model of any kind as an Arrow value. docs/formats-models.md describes the payloads.

use std::sync::{Arc, LazyLock};

use ctrsql_learn::Solution;
use ctrsql_learn::classes::ClassModel;
use ctrsql_learn::learner::{History, Output, Parameters, Predictor, Trained};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, StructArray, new_null_array};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef, Fields};
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde_json::Value;

use super::cache::Decode;
use super::envelope::{
    CHECKSUM_BYTES, Fitted, Sections, damaged, fitted_fields, join_sections, sealed, view_of,
};
use super::feature_names::FeatureNames;
use super::layout::Layout;
use super::parameters::{LOGREG, MULTICLASS, read, write};
use super::payload::{Payload, Payloads, is_fitted};
use super::pipeline::{Decoded, Stage};
use super::unsupervised::{Unsupervised, is_unsupervised};
use super::vector::MAX_VECTOR_SIZE;

/// How to inspect a model of many classes.
pub const PER_CLASS: &str = "class_models(table) gives a model for each class, which this function takes";

/// The positions in [`FIELDS`] of those that repeat an option. They are NULL for a learner that lacks it.
const OPTION_FIELDS: std::ops::Range<usize> = 9..17;

static FIELDS: LazyLock<Fields> = LazyLock::new(|| {
    use DataType::{Boolean, Float64, Int64, Utf8View};
    fitted_fields(&[
        ("nonzero_weights", Int64),
        ("loss", Float64),
        ("iterations", Int64),
        ("converged", Boolean),
        ("solver", Utf8View),
        ("l1", Float64),
        ("l2", Float64),
        ("standardize", Boolean),
        ("intercept", Boolean),
        ("max_iter", Int64),
        ("tol", Float64),
        ("learning_rate", Float64),
    ])
});

pub fn model_type() -> DataType {
    DataType::Struct(FIELDS.clone())
}

/// Whether a column of this type holds models, and not encoders or charts.
pub fn is_model(data_type: &DataType) -> bool {
    is_fitted(data_type) && matches!(data_type, DataType::Struct(fields) if fields.find("loss").is_some())
}

/// What a model was trained on.
pub struct TrainingRun<'a> {
    pub kind: &'a str,
    pub layout: &'a Layout,
    pub rows: u64,
    pub skipped_rows: u64,
    /// The pipeline of the model that training started from.
    pub stages: &'a [Stage],
}

pub fn model_value(trained: &Trained, run: &TrainingRun) -> Result<ScalarValue> {
    let Trained { parameters, output, history, options, converged, .. } = trained;
    let Parameters::Classes(_) = parameters else {
        return stored((parameters, *output), history, options, *converged, run);
    };
    // The payload has a kind of its own, so that a ctrsql which knows only two classes refuses it.
    let kind = format!("{MULTICLASS}{}", run.kind);
    let value =
        stored((parameters, *output), history, options, *converged, &TrainingRun { kind: &kind, ..*run })?;
    with_fields(value, &[("kind", ScalarValue::Utf8View(Some(run.kind.to_owned())))])
}

/// The model of one class's score, out of a model of many classes.
pub fn class_model_value(model: &Model, classes: &ClassModel, class: usize) -> Result<ScalarValue> {
    let made = classes.of_class(class);
    let own = match (&made, classes.parts().get(class)) {
        (Some((parameters, output)), _) => (parameters, *output),
        (None, Some(part)) => (&part.parameters, part.output),
        (None, None) => return Err(damaged()),
    };
    // A payload of the kind `logreg` always gives probabilities.
    let kind = if model.kind == LOGREG && own.1 != Output::Logistic { "softmax" } else { &model.kind };
    let run = TrainingRun { kind, layout: &model.layout, rows: 0, skipped_rows: 0, stages: &model.stages };
    let options = serde_json::json!({"class": classes.names[class]});
    let unknown = ["rows", "skipped_rows", "iterations"].map(|field| (field, ScalarValue::Int64(None)));
    with_fields(stored(own, &History::default(), &options, None, &run)?, &unknown)
}

/// A model with some of its readable fields replaced.
fn with_fields(model: ScalarValue, replaced: &[(&str, ScalarValue)]) -> Result<ScalarValue> {
    let ScalarValue::Struct(model) = model else { return Err(damaged()) };
    let column =
        |(field, column): (&FieldRef, &ArrayRef)| match replaced.iter().find(|new| new.0 == field.name()) {
            Some((_, value)) => value.to_array(),
            None => Ok(Arc::clone(column)),
        };
    let columns = FIELDS.iter().zip(model.columns()).map(column).collect::<Result<_>>()?;
    Ok(ScalarValue::Struct(Arc::new(StructArray::try_new(FIELDS.clone(), columns, None)?)))
}

fn stored(
    (parameters, output): (&Parameters, Output),
    history: &History,
    options: &Value,
    converged: Option<bool>,
    run: &TrainingRun,
) -> Result<ScalarValue> {
    let outcome = [
        parameters.nonzero_weights().map(|count| count as i64).into(),
        history.loss().into(),
        (history.iterations as i64).into(),
        converged.into(),
    ];
    let option = |field: &FieldRef| option_cell(&options[field.name()], field.data_type());
    let (layout, own) = (run.layout.to_text(), write(run.kind, parameters, output, history));
    let mut sections: Vec<&[u8]> = vec![layout.as_bytes()];
    sections.extend(own.iter().map(|section| &**section));
    // A calibration holds only for the model that it was fitted to.
    let stages = run.stages.iter().filter(|stage| !stage.calibrates(run.layout));
    sections.extend(stages.map(|stage| stage.payload.as_slice()));
    let fitted = Fitted {
        kind: run.kind,
        rows: run.rows,
        skipped_rows: run.skipped_rows,
        features: run.layout.size,
        own: outcome.into_iter().chain(FIELDS[OPTION_FIELDS].iter().map(option)).collect(),
        options: options.clone(),
        sections: &sections,
    };
    fitted.into_value(&FIELDS)
}

/// A model of k-means, LDA or ALS. `options` are those in effect.
pub fn unsupervised_value(
    solution: &Solution<Unsupervised>,
    options: Value,
    run: &TrainingRun,
) -> Result<ScalarValue> {
    let Solution { model, history, converged } = solution;
    let outcome = [
        ScalarValue::Int64(None),
        history.loss().into(),
        (history.iterations as i64).into(),
        (*converged).into(),
    ];
    let option = |field: &FieldRef| option_cell(&options[field.name()], field.data_type());
    let own = outcome.into_iter().chain(FIELDS[OPTION_FIELDS].iter().map(option)).collect();
    let TrainingRun { kind, rows, skipped_rows, layout, .. } = *run;
    let sections = model.write(layout, history);
    let sections: &Vec<&[u8]> = &sections.iter().map(|section| &**section).collect();
    Fitted { kind, rows, skipped_rows, features: layout.size, own, options, sections }.into_value(&FIELDS)
}

/// The model in a column of one row, with `stages` added to its payload.
pub fn with_stages(model: &dyn Array, stages: &[Stage]) -> Result<ArrayRef> {
    let Payload(payload) = Payloads::new(model)?.get(0).ok_or_else(damaged)?;
    let body = payload[..payload.len().saturating_sub(CHECKSUM_BYTES)].to_vec();
    let sections: Vec<&[u8]> = stages.iter().map(|stage| stage.payload.as_slice()).collect();
    let payload = view_of(sealed(join_sections(body, &sections))?)?;
    // A model from another program's Parquet file may have other string types.
    let column = |field: &FieldRef| match model.as_struct().column_by_name(field.name()) {
        _ if field.name() == "payload" => Ok(Arc::clone(&payload)),
        Some(column) => cast(column, field.data_type()),
        None => Ok(new_null_array(field.data_type(), 1)),
    };
    let columns = FIELDS.iter().map(column).collect::<Result<_, _>>()?;
    Ok(Arc::new(StructArray::try_new(FIELDS.clone(), columns, None)?))
}

/// The kind of a model that a cluster has yet to train. It is never stored.
#[cfg(feature = "cluster")]
const UNFINISHED: &str = "unfinished";

/// A value of the models' type that holds an aggregate's state.
#[cfg(feature = "cluster")]
pub fn unfinished_model(state: &[u8]) -> Result<ScalarValue> {
    let own =
        FIELDS[OPTION_FIELDS.start - 4..OPTION_FIELDS.end].iter().map(|field| field.data_type().try_into());
    let own = own.collect::<Result<_>>()?;
    Fitted {
        kind: UNFINISHED,
        rows: 0,
        skipped_rows: 0,
        features: 0,
        own,
        options: Value::Null,
        sections: &[state],
    }
    .into_value(&FIELDS)
}

/// `None` for a model that is finished.
#[cfg(feature = "cluster")]
pub fn unfinished_state(payload: &[u8]) -> Result<Option<&[u8]>> {
    let (kind, mut sections) = Sections::open_any(payload)?;
    (kind == UNFINISHED).then(|| sections.bytes()).transpose()
}

fn option_cell(value: &Value, data_type: &DataType) -> ScalarValue {
    match data_type {
        DataType::Boolean => value.as_bool().into(),
        DataType::Int64 => value.as_i64().into(),
        DataType::Float64 => value.as_f64().into(),
        _ => ScalarValue::Utf8View(value.as_str().map(str::to_owned)),
    }
}

/// A decoded model, ready to score.
pub struct Model<P = Arc<Predictor>> {
    pub kind: String,
    pub layout: Arc<Layout>,
    pub predictor: P,
    pub history: History,
    /// What `pipeline` stored after the parameters.
    pub stages: Vec<Stage>,
    /// The positions of the stages that correct its predictions, in turn.
    calibrations: Vec<usize>,
}

impl Decode for Model {
    fn decode(payload: &[u8]) -> Result<Self> {
        let (kind, mut sections) = Sections::open_any(payload)?;
        if is_unsupervised(payload) {
            return Err(Unsupervised::gives_no_label(&kind));
        }
        let layout = sections.bytes()?;
        // A payload that is no model has no layout either, and is better told by its kind.
        let layout = Layout::parse(&String::from_utf8_lossy(layout));
        let size = layout.as_ref().map_or(MAX_VECTOR_SIZE, |layout| layout.size);
        let ((parameters, output, history), layout) = (read(&kind, &mut sections, size)?, layout?);
        let stages = read_stages(sections)?;
        let calibrations = (0..stages.len()).filter(|&stage| stages[stage].calibrates(&layout)).collect();
        Ok(Self {
            kind: kind.trim_start_matches(MULTICLASS).to_owned(),
            layout,
            predictor: Arc::new(Predictor::new(parameters, output)),
            history,
            stages,
            calibrations,
        })
    }
}

impl Decode for Model<Unsupervised> {
    fn decode(payload: &[u8]) -> Result<Self> {
        let (kind, mut sections) = Sections::open_any(payload)?;
        let (layout, predictor, history) = Unsupervised::read(&kind, &mut sections)?;
        Ok(Self {
            kind,
            layout,
            predictor,
            history,
            stages: read_stages(sections)?,
            calibrations: Vec::new(),
        })
    }
}

fn read_stages(mut sections: Sections) -> Result<Vec<Stage>> {
    let mut stages = Vec::new();
    while !sections.0.is_empty() {
        stages.push(Stage::open(Buffer::from(sections.bytes()?))?);
    }
    Ok(stages)
}

impl Model {
    /// What the model answers for a row with this sum.
    #[inline]
    pub fn prediction(&self, sum: f64) -> f64 {
        self.calibrations.iter().fold(self.predictor.output.prediction(sum), |score, &stage| {
            match &self.stages[stage].decoded {
                Decoded::Calibrate(calibrator) => calibrator.0.apply(score),
                _ => score,
            }
        })
    }

    /// Refuses a model of many classes, for work that needs one score.
    pub fn check_one_score(&self, fix: &str) -> Result<()> {
        match self.predictor.classes() {
            None => Ok(()),
            Some(classes) => {
                exec_err!(
                    "this {} model has a score for each of {} classes; {fix}",
                    self.kind,
                    classes.names.len()
                )
            }
        }
    }

    pub fn gives_probabilities(&self) -> bool {
        matches!(self.predictor.output, Output::Logistic | Output::Probability)
            || !self.calibrations.is_empty()
    }
}

impl<P> Model<P> {
    pub fn feature_names(&self) -> FeatureNames<'_> {
        FeatureNames::new(&self.layout, &self.stages)
    }

    pub fn check_is_logreg(&self) -> Result<()> {
        self.check_kind(LOGREG, "predict scores any kind")
    }

    pub fn check_kind(&self, expected: &str, fix: &str) -> Result<()> {
        match &*self.kind {
            kind if kind == expected => Ok(()),
            kind => exec_err!(
                "expected a model from {expected}_train, but the payload is of kind '{kind}'; {fix}"
            ),
        }
    }

    pub fn check_layout(&self, given: &Layout) -> Result<()> {
        match self.layout.difference(given) {
            None => Ok(()),
            Some(difference) => {
                exec_err!("unlike those the model was trained on, these vectors {difference}")
            }
        }
    }
}
