//! Checks and counts training rows on their way to a learner.

use std::sync::Arc;

use ctrsql_learn::learner::{Inputs, Learner, Task};
use ctrsql_learn::rows::{MAX_ROW_ENTRIES, Row};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use serde::{Deserialize, Serialize};

use super::class_names::{ClassNames, class_key};
use crate::functions::features::class_labels::class_texts;
use crate::functions::support::arguments::plain;
use crate::functions::support::targets::{LabelsSeen, Targets};
use crate::values::{Layout, Vector, Vectors};

/// What is known of a group's rows, apart from the rows themselves.
#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    pub rows: u64,
    pub skipped_rows: u64,
    has_click: bool,
    has_other: bool,
    labels: LabelsSeen,
    pub classes: ClassNames,
    /// About the features. `None` until some rows have been screened.
    pub warnings: Option<Vec<String>>,
}

impl Tally {
    pub fn targets(
        &mut self,
        learner: &dyn Learner,
        labels: &ArrayRef,
        weights: Option<&ArrayRef>,
    ) -> Result<Targets> {
        let hint = match learner.can_regress() {
            true => {
                "compare it to get a boolean, as in label > 0, use {task: 'multiclass'}, or use {task: 'regression'}"
            }
            false => "compare it to get a boolean, as in label > 0, or for many classes see the option task",
        };
        let is_number = plain(labels.data_type()).is_numeric()
            || matches!(plain(labels.data_type()), DataType::Boolean | DataType::Null);
        match learner.task() {
            Task::Multiclass => Targets::of_classes(class_texts(labels)?, class_key, weights),
            _ if !is_number => exec_err!("the label must be a number or a boolean for this task; {hint}"),
            Task::Classification => Targets::new(labels, weights, &mut self.labels, hint),
            Task::Regression => Targets::of_numbers(labels, weights),
        }
    }

    /// Calls `push` with each usable row of positive weight, and its position in the batch.
    #[inline]
    pub fn admit(
        &mut self,
        vectors: &Vectors,
        targets: &Targets,
        layout: &Arc<Layout>,
        inputs: Inputs,
        mut push: impl FnMut(usize, Row) -> Result<()>,
    ) -> Result<()> {
        vectors.layouts().iter().try_for_each(|other| check_same_layout(layout, other))?;
        for (row, vector) in vectors.iter().enumerate() {
            let (Some(vector), Some((label, weight))) = (vector, targets.get(row)) else {
                self.skipped_rows += 1;
                continue;
            };
            check_values(&vector, layout, inputs)?;
            if vector.indices.len() > MAX_ROW_ENTRIES {
                return exec_err!(
                    "a vector has {} entries, past the limit of {MAX_ROW_ENTRIES}",
                    vector.indices.len()
                );
            }
            self.rows += 1;
            if weight > 0.0 {
                self.has_click |= label > 0.0;
                self.has_other |= label < 1.0;
                if let Some(classes) = &targets.classes {
                    self.classes.add(label, classes.value(row))?;
                }
                push(row, vector.as_row(label, weight))?;
            }
        }
        Ok(())
    }

    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.rows += other.rows;
        self.skipped_rows += other.skipped_rows;
        self.has_click |= other.has_click;
        self.has_other |= other.has_other;
        // Each partition may have screened its own rows. The one that found most speaks for all.
        self.warnings = [self.warnings.take(), other.warnings].into_iter().flatten().max_by_key(Vec::len);
        self.classes.merge(other.classes)?;
        self.labels.merge(other.labels)
    }

    pub fn has_rows(&self) -> bool {
        self.has_click || self.has_other
    }

    pub fn check_classes(&self, task: Task) -> Result<()> {
        if task == Task::Multiclass {
            return self.classes.check_count(self.rows);
        }
        if task == Task::Regression || self.has_click == self.has_other {
            return Ok(());
        }
        let class = if self.has_click { "a click (label 1)" } else { "a non-click (label 0)" };
        exec_err!(
            "the {} rows hold one class only: each is {class}; train on rows of both classes, and check the \
             label, the filter and each group",
            self.rows
        )
    }
}

/// Refuses vectors without fields, if the learner needs them.
pub fn check_fields(learner: &dyn Learner, layout: &Layout) -> Result<()> {
    if !learner.needs_fields() || layout.fields().is_some() {
        return Ok(());
    }
    let lacks_fields = |step: &&Layout| step.inputs().is_empty() && step.fields().is_none();
    match layout.steps().into_iter().find(lacks_fields).unwrap_or(layout).maker() {
        "one_hot" => exec_err!(
            "these vectors were stored before one_hot recorded its fields; make them again with one_hot"
        ),
        maker => exec_err!(
            "vectors from {maker} have no fields, which this model needs; make them with auto_features or one_hot, or use fm_train"
        ),
    }
}

pub fn check_same_layout(ours: &Arc<Layout>, theirs: &Arc<Layout>) -> Result<()> {
    match (!Arc::ptr_eq(ours, theirs)).then(|| ours.difference(theirs)).flatten() {
        Some(difference) => exec_err!("unlike the others in their group, some vectors {difference}"),
        None => Ok(()),
    }
}

/// Refuses a vector with a value that the learner does not take.
#[inline]
pub fn check_values(vector: &Vector, layout: &Layout, inputs: Inputs) -> Result<()> {
    let Some(values) = vector.values else { return Ok(()) };
    if inputs != Inputs::FiniteOrMissing {
        vector.check_complete(layout)?;
    }
    let (entry, rule) = match inputs {
        Inputs::Finite => return Ok(()),
        Inputs::NonNegative => (
            values.iter().position(|&value| value < 0.0),
            "naive Bayes takes counts of 0 or more; make it a category, or shift it",
        ),
        Inputs::FiniteOrMissing => (
            values.iter().position(|value| value.is_infinite()),
            "values must be finite or missing; make the value NULL",
        ),
    };
    let Some(entry) = entry else { return Ok(()) };
    let index = vector.indices[entry];
    let feature = layout.names().get(&index).map_or(format!("at index {index}"), |name| (*name).to_owned());
    exec_err!("the feature {feature} is {}, but {rule}", values[entry])
}
