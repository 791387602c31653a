//! Each class's score for a batch of vectors.

use ctrsql_learn::classes::ClassModel;
use ctrsql_learn::learner::Scratch;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::array::{StringViewArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::{Result, exec_err};

use crate::functions::scoring::{Features, features_of};
use crate::functions::training::check_values;
use crate::values::Model;

pub fn classes_of(model: &Model) -> Result<&ClassModel> {
    match model.predictor.classes() {
        Some(classes) => Ok(classes),
        None => exec_err!(
            "this {} model gives one number, and has no named classes; use predict, or train with the option \
             {{task: 'multiclass'}} or {{task: 'one_vs_rest'}}",
            model.kind
        ),
    }
}

/// Calls `visit` with each row's scores, or with `None` for a vector that is NULL.
pub fn for_each_row(
    model: &Model,
    features: Features,
    mut visit: impl FnMut(Option<&mut [f64]>),
) -> Result<()> {
    let (vectors, inputs) = (features_of(model, features, None)?, model.predictor.parameters.inputs());
    let (mut scratch, mut scores) = (Scratch::default(), Vec::new());
    for vector in vectors.iter() {
        let Some(vector) = vector else {
            visit(None);
            continue;
        };
        check_values(&vector, &model.layout, inputs)?;
        model.predictor.class_scores(&vector.as_row(0.0, 1.0), &mut scratch, &mut scores);
        if !scores.iter().all(|score| score.is_finite()) {
            return exec_err!("a row's values overflow when weighted; scale the features down");
        }
        visit(Some(&mut scores));
    }
    Ok(())
}

/// The texts of the classes with these numbers. They share their bytes.
pub fn class_column(classes: &ClassModel, numbers: &UInt32Array) -> Result<ArrayRef> {
    Ok(take(&StringViewArray::from_iter_values(&classes.names).gc(), numbers, None)?)
}
