//! The raw columns of a batch, from which each feature's input is found by name or computed.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, NullArray, UInt32Array, new_null_array};
use datafusion::arrow::compute::kernels::cmp::distinct;
use datafusion::arrow::compute::{CastOptions, cast, cast_with_options, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::expressions::evaluate;
use crate::functions::support::arguments::{describe, is_text, plain};
use crate::functions::support::column_names::{NameIndex, same_name};
use crate::values::{Expression, Sources, Stage, damaged};

pub struct RawColumns<'a> {
    pub names: &'a NameIndex,
    pub arrays: &'a [ArrayRef],
    pub rows: usize,
    /// The fitted values that expressions may apply.
    pub stages: &'a [Stage],
    /// "model" or "encoder", for errors.
    pub user: &'static str,
}

impl RawColumns<'_> {
    /// A column that is all NULL has no type, since a reader can only guess one.
    pub fn find(&self, name: &str) -> Result<Option<ArrayRef>> {
        Ok(self.names.find(name)?.map(|position| match &self.arrays[position] {
            empty if empty.logical_null_count() == empty.len() => {
                Arc::new(NullArray::new(self.rows)) as ArrayRef
            }
            array => Arc::clone(array),
        }))
    }

    fn require(&self, name: &str) -> Result<ArrayRef> {
        self.find(name)?.ok_or_else(|| {
            exec_datafusion_err!(
                "the {} needs column {name}, which is not among the {} given; add it, as NULL if it has no values",
                self.user,
                match self.names.names().count() {
                    1 => "one column".to_owned(),
                    count => format!("{count} columns"),
                }
            )
        })
    }

    /// The input of the feature `name`: its recorded expression's value, or else the column of that name.
    pub fn input(&self, name: &str, sources: &Sources) -> Result<ArrayRef> {
        let Some(expression) = sources.expressions.get(name) else { return self.require(name) };
        let has_inputs = expression.inputs.keys().all(|input| matches!(self.names.find(input), Ok(Some(_))));
        // A column of the feature's name holds its values, unless it may be the expression's raw input.
        let mut words = expression.sql.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        let is_input = words.any(|word| same_name(word, name))
            || expression.inputs.keys().any(|input| same_name(input, name));
        if !(is_input || expression.runnable && has_inputs)
            && let Some(computed) = self.find(name)?
        {
            return Ok(computed);
        }
        if !expression.runnable {
            let or_pass =
                if is_input { String::new() } else { format!(", or pass its values as the column {name}") };
            return exec_err!(
                "the feature {name} was computed as {}, which cannot be repeated from one row's columns; \
                 make the vector as in training and pass that{or_pass}",
                expression.sql
            );
        }
        self.compute(name, expression)
    }

    fn compute(&self, name: &str, expression: &Expression) -> Result<ArrayRef> {
        let mut columns = Vec::new();
        for (input, data_type) in &expression.inputs {
            let data_type = data_type.parse().map_err(|_| damaged())?;
            columns.push((input.clone(), as_trained(input, &self.require(input)?, &data_type)?));
        }
        for (position, checksum) in (1..).zip(&expression.fitted) {
            let Some(stage) = self.stages.iter().find(|stage| stage.checksum == *checksum) else {
                return exec_err!(
                    "the feature {name} was computed as {}, and the {} does not hold the fitted value \"${position}\"; \
                     store it in the model with pipeline(model, fitted)",
                    expression.sql,
                    self.user
                );
            };
            columns.push((
                format!("${position}"),
                take(&stage.cell, &UInt32Array::from_value(0, self.rows), None)?,
            ));
        }
        evaluate(&expression.sql, columns, self.rows)
    }
}

/// Casts an expression's input to the type that it had in training, on which the result may depend.
fn as_trained(name: &str, array: &ArrayRef, trained: &DataType) -> Result<ArrayRef> {
    let given = plain(array.data_type());
    if given.is_null() {
        return Ok(new_null_array(trained, array.len()));
    }
    let refuse = |found: String| {
        exec_datafusion_err!("column {name} was {} in training, but now {found}; cast it", describe(trained))
    };
    let are_both = |test: fn(&DataType) -> bool| test(given) && test(trained);
    let is_castable = given == trained
        || are_both(DataType::is_numeric)
        || are_both(DataType::is_temporal)
        || are_both(DataType::is_nested)
        || (is_text(given) || is_text(trained)) && !given.is_nested() && !trained.is_nested();
    if !is_castable {
        return Err(refuse(format!("is {}", describe(given))));
    }
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let converted = cast_with_options(array, trained, &strict)
        .map_err(|error| refuse(format!("does not fit that ({error})")))?;
    if trained.is_integer() && given.is_numeric() && !given.is_integer() {
        let plain_array = cast(array, given)?;
        if let Some(row) = distinct(&cast(&converted, given)?, &plain_array)?.values().set_indices().next() {
            return Err(refuse(format!("holds {}", array_value_to_string(array, row)?)));
        }
    }
    Ok(converted)
}
