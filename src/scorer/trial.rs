//! Shows that a query fits its models, before any request comes.
//!
//! A model checks its vectors only when it is given one. So an example row is forced through every
//! filter and join, and each call that takes a model is run on it, whichever `CASE` the call is in.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::datatypes::Field;
use datafusion::common::{DataFusionError, Result};
use foldhash::{HashMap, HashSet};

use super::general::Input;
use super::lookup::Lookup;
use super::step::{Action, Expression, Step, batch_of, evaluate};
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
        let mut verdicts = Vec::new();
        for example in examples {
            let mut trial =
                Trial { example, round, rounds: &mut rounds, chosen: None, verdicts: &mut verdicts };
            trial.row(query)?;
        }
        match verdicts
            .into_iter()
            .map(|(_, verdict)| verdict)
            .filter(Verdict::is_fault)
            .max_by_key(Verdict::rank)
        {
            Some(Verdict::Refuses(error)) => return Err(error),
            Some(Verdict::NotReached(error)) => return Err(never_works(&error)),
            _ => round += 1,
        }
    }
    Ok(())
}

pub fn never_works(error: &DataFusionError) -> DataFusionError {
    DataFusionError::Plan(format!(
        "{}\nThe query was tried on made-up rows. If only those are at fault, INSERT a real row INTO request",
        user_message(error)
    ))
}

/// What the examples have shown of one call, from the least telling to the most.
enum Verdict {
    Null,
    /// One of its arguments failed.
    NotReached(DataFusionError),
    Refuses(DataFusionError),
    Works,
}

impl Verdict {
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

struct Trial<'a> {
    example: &'a RecordBatch,
    /// Which model to take from a table that has several.
    round: usize,
    rounds: &'a mut usize,
    /// The keys of the model that was taken, so that a later join finds the encoder that goes with it.
    chosen: Option<HashMap<String, ArrayRef>>,
    verdicts: &'a mut Vec<(Expression, Verdict)>,
}

impl Trial<'_> {
    /// Exactly one row.
    fn row(&mut self, step: &Step) -> Result<RecordBatch> {
        let null = |field: &Field| new_null_array(field.data_type(), 1);
        let columns = match &step.action {
            Action::Request(places) => return Ok(self.example.project(places)?),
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
                let partner = UInt32Array::from(vec![self.partner(lookup, &row)?]);
                let paired = batch_of(&lookup.paired_schema, lookup.paired(&row, vec![0], &partner)?, 1)?;
                self.judge(step, &paired);
                return Ok(if lookup.gives_columns() { paired } else { row });
            }
            // Such a step is not run here. The columns that pass through it keep their values.
            Action::General(general) => {
                let mut rows = Vec::new();
                for input in &general.inputs {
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
            match self.verdicts.iter_mut().find(|(known, _)| Arc::ptr_eq(known, call)) {
                Some((_, Verdict::Works)) => {}
                Some((_, best)) => {
                    let verdict = Verdict::of(call, row);
                    if verdict.rank() > best.rank() {
                        *best = verdict;
                    }
                }
                None => self.verdicts.push((Arc::clone(call), Verdict::of(call, row))),
            }
        }
    }

    /// The row of the table to pair `row` with.
    fn partner(&mut self, lookup: &Lookup, row: &RecordBatch) -> Result<Option<u32>> {
        let models = &lookup.model_rows;
        if models.len() > 1 && self.chosen.is_none() {
            *self.rounds = models.len().max(*self.rounds);
            let partner = models[self.round % models.len()];
            let keys = lookup.index.as_ref().map(|index| index.key_of(partner)).transpose()?;
            self.chosen = Some(lookup.key_names.iter().cloned().zip(keys.unwrap_or_default()).collect());
            return Ok(Some(partner));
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
