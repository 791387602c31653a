//! Shows that a query fits its models, before any request comes.
//!
//! A model checks its vectors only when it is given one. So an example row is forced through every
//! filter and join, and each call that takes a model is run on it, whichever `CASE` the call is in.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::datatypes::Field;
use datafusion::common::{DataFusionError, Result};
use foldhash::{HashMap, HashSet};

use super::lookup::Lookup;
use super::rows::{Expression, batch_of, evaluate};
use super::step::{Action, Input, Step};
use crate::dialect::message::user_message;
use crate::values::{Payloads, is_fitted};

/// A row for each different model or encoder, or combination of them, in `table`.
pub fn model_rows(table: &RecordBatch) -> Result<Vec<u32>> {
    let columns = table.columns().iter().filter(|column| is_fitted(column.data_type()));
    let columns: Vec<_> = columns.map(|column| Payloads::new(column)).collect::<Result<_>>()?;
    let (mut seen, mut rows) = (HashSet::default(), Vec::new());
    for row in 0..if columns.is_empty() { 0 } else { table.num_rows() } {
        if seen.insert(columns.iter().map(|column| column.address(row)).collect::<Vec<_>>()) {
            rows.push(row as u32);
        }
    }
    Ok(rows)
}

/// Tries every model of every joined table. That also decodes each, which spares the first request.
pub fn check_models(query: &Step, examples: &[RecordBatch]) -> Result<()> {
    let (mut round, mut rounds) = (0, 1);
    while round < rounds {
        let mut outcomes = Vec::new();
        for example in examples {
            let mut dry_run =
                DryRun { example, round, rounds: &mut rounds, chosen: None, outcomes: &mut outcomes };
            dry_run.row(query)?;
        }
        match outcomes
            .into_iter()
            .map(|(_, outcome)| outcome)
            .filter(Outcome::is_fault)
            .max_by_key(Outcome::rank)
        {
            Some(Outcome::Refuses(error)) => return Err(error),
            Some(Outcome::NotReached(error)) => return Err(failed_on_every_example(&error)),
            _ => round += 1,
        }
    }
    Ok(())
}

pub fn failed_on_every_example(error: &DataFusionError) -> DataFusionError {
    DataFusionError::Plan(format!(
        "{}\nThe query was tried on made-up rows. If only those are at fault, INSERT a real row INTO request",
        user_message(error)
    ))
}

/// What the examples have shown of one call, from the least telling to the most.
enum Outcome {
    Null,
    /// One of its arguments failed.
    NotReached(DataFusionError),
    Refuses(DataFusionError),
    Works,
}

impl Outcome {
    fn of(call: &Expression, row: &RecordBatch) -> Self {
        match evaluate(call, row) {
            Ok(value) if value.logical_null_count() == 0 => Self::Works,
            Ok(_) => Self::Null,
            Err(error) if call.children().iter().all(|argument| argument.evaluate(row).is_ok()) => {
                Self::Refuses(error)
            }
            Err(error) => Self::NotReached(error),
        }
    }

    fn rank(&self) -> u8 {
        match self {
            Self::Null => 0,
            Self::NotReached(_) => 1,
            Self::Refuses(_) => 2,
            Self::Works => 3,
        }
    }

    fn is_fault(&self) -> bool {
        matches!(self, Self::NotReached(_) | Self::Refuses(_))
    }
}

struct DryRun<'a> {
    example: &'a RecordBatch,
    /// Which model to take from a table that has several.
    round: usize,
    rounds: &'a mut usize,
    /// The keys of the model that was taken, so that a later join finds the encoder that goes with it.
    chosen: Option<HashMap<String, ArrayRef>>,
    outcomes: &'a mut Vec<(Expression, Outcome)>,
}

impl DryRun<'_> {
    /// Exactly one row.
    fn row(&mut self, step: &Step) -> Result<RecordBatch> {
        let null = |field: &Field| new_null_array(field.data_type(), 1);
        let columns = match &step.action {
            Action::Request(positions) => return Ok(self.example.project(positions)?),
            Action::Filter(input, _) => {
                let row = self.row(input)?;
                self.judge(step, &row);
                return Ok(row);
            }
            Action::Project(input, expressions) => {
                let row = self.row(input)?;
                self.judge(step, &row);
                let cells = expressions.iter().zip(step.schema.fields());
                cells
                    .map(|(expression, field)| evaluate(expression, &row).unwrap_or_else(|_| null(field)))
                    .collect()
            }
            Action::Join(input, lookup) => {
                let row = self.row(input)?;
                let table_row = UInt32Array::from(vec![self.table_row(lookup, &row)?]);
                let paired = batch_of(&lookup.paired_schema, lookup.paired(&row, vec![0], &table_row)?, 1)?;
                self.judge(step, &paired);
                return Ok(if lookup.gives_columns() { paired } else { row });
            }
            // Such a step is not run here. The columns that pass through it keep their values.
            Action::PerRow(inputs, _) => {
                let mut rows = Vec::new();
                for input in inputs {
                    match input {
                        Input::Requested(input) => rows.push(self.row(input)?),
                        Input::Fixed(table) => rows.extend((table.num_rows() > 0).then(|| table.slice(0, 1))),
                    }
                }
                let cell = |field: &Field| {
                    let mut named = rows.iter().filter_map(|row| row.column_by_name(field.name()));
                    named
                        .find(|cell| cell.data_type() == field.data_type())
                        .map_or_else(|| null(field), Arc::clone)
                };
                step.schema.fields().iter().map(|field| cell(field)).collect()
            }
        };
        batch_of(&step.schema, columns, 1)
    }

    fn judge(&mut self, step: &Step, row: &RecordBatch) {
        for call in &step.model_calls {
            match self.outcomes.iter_mut().find(|(known, _)| Arc::ptr_eq(known, call)) {
                Some((_, Outcome::Works)) => {}
                Some((_, best)) => {
                    let outcome = Outcome::of(call, row);
                    if outcome.rank() > best.rank() {
                        *best = outcome;
                    }
                }
                None => self.outcomes.push((Arc::clone(call), Outcome::of(call, row))),
            }
        }
    }

    /// The row of the table to pair `row` with.
    fn table_row(&mut self, lookup: &Lookup, row: &RecordBatch) -> Result<Option<u32>> {
        let models = &lookup.model_rows;
        if models.len() > 1 && self.chosen.is_none() {
            *self.rounds = models.len().max(*self.rounds);
            let table_row = models[self.round % models.len()];
            let keys = lookup.index.as_ref().map(|index| index.key_of(table_row)).transpose()?;
            self.chosen = Some(lookup.key_names.iter().cloned().zip(keys.unwrap_or_default()).collect());
            return Ok(Some(table_row));
        }
        let matched = self.matched(lookup, row);
        if models.len() > 1 {
            // Any other row would pair a model with an encoder that no request gives it.
            return Ok(matched);
        }
        let table = &lookup.table;
        let is_whole = |&row: &usize| table.columns().iter().all(|column| column.is_valid(row));
        let any = || (0..table.num_rows()).find(is_whole).or((table.num_rows() > 0).then_some(0));
        Ok(matched.or_else(|| any().map(|row| row as u32)))
    }

    fn matched(&self, lookup: &Lookup, row: &RecordBatch) -> Option<u32> {
        let index = lookup.index.as_ref()?;
        let key = |(key, name): (&Expression, &String)| {
            self.chosen
                .as_ref()
                .and_then(|chosen| chosen.get(name).cloned())
                .or_else(|| evaluate(key, row).ok())
        };
        let keys: Vec<_> = lookup.keys.iter().zip(&lookup.key_names).map(key).collect::<Option<_>>()?;
        let keys = index.encode(&keys).ok()?;
        index.find(keys.row(0)).next()
    }
}
