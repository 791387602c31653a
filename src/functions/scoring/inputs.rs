//! The raw columns that a model reads, from which a server learns the keys of a request.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use foldhash::HashMap;

use super::recipe::check_complete;
use crate::functions::vectors::number_lists;
use crate::values::auto_columns::ColumnRole;
use crate::values::{Decoded, Model, Nulls, Recipe, Role, damaged, stage_for};

/// What a column must hold. Where a model reads a column twice, the later kind here wins.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum InputKind {
    /// One level, or a list of them.
    Levels,
    /// Any single value, as text.
    Text,
    /// A list, map or struct, as JSON text.
    Json,
    Number,
    /// The input of an expression, with its type in training.
    Typed(DataType),
}

pub struct InputColumn {
    pub name: String,
    pub kind: InputKind,
    /// Whether the model knows that no training row lacked it.
    pub was_always_present: bool,
}

pub fn input_columns(model: &Model) -> Result<Vec<InputColumn>> {
    check_complete(&model.layout, &model.stages)?;
    let (mut inputs, mut positions) = (Vec::<InputColumn>::new(), HashMap::default());
    let mut add = |name: &str, kind: InputKind, was_always_present: bool| {
        let position = *positions.entry(name.to_owned()).or_insert(inputs.len());
        match inputs.get_mut(position) {
            Some(known) => {
                known.kind = kind.max(known.kind.clone());
                known.was_always_present |= was_always_present;
            }
            None => inputs.push(InputColumn { name: name.to_owned(), kind, was_always_present }),
        }
    };
    let of_role = |role: Role| match role {
        Role::Value | Role::Bin => InputKind::Number,
        Role::Elements | Role::ValuedElements => InputKind::Json,
        Role::Category | Role::SparkCategory | Role::Empty => InputKind::Levels,
    };
    for step in model.layout.steps() {
        let features: Vec<(&String, InputKind, bool)> = match (&step.recipe, stage_for(&model.stages, step)) {
            (Recipe::AutoFeatures(auto), _) => {
                let kind = |is_nested| if is_nested { InputKind::Json } else { InputKind::Text };
                let used = auto.used();
                used.map(|used| {
                    (
                        &used.column,
                        kind(used.role == ColumnRole::List || !used.path.is_empty()),
                        !used.has_missing,
                    )
                })
                .collect()
            }
            (Recipe::HashFeatures { columns, .. }, _) => {
                columns.iter().map(|(name, &role)| (name, of_role(role), false)).collect()
            }
            (Recipe::OneHot { .. }, Some(Decoded::OneHot(encoder))) => {
                encoder.spec.columns.iter().map(|(name, role)| (name, of_role(*role), false)).collect()
            }
            (Recipe::Vector { columns }, _) => {
                let list = InputKind::Typed(DataType::new_list(DataType::Float64, true));
                let kind = |length: Option<usize>| length.map_or(InputKind::Number, |_| list.clone());
                let inputs = number_lists::inputs(columns, &step.sources).into_iter();
                inputs
                    .map(|(name, length)| (name, kind(length), step.sources.nulls == Nulls::Error))
                    .collect()
            }
            _ => Vec::new(),
        };
        for (name, kind, was_always_present) in features {
            match step.sources.expressions.get(name).filter(|expression| expression.runnable) {
                None => add(name, kind, was_always_present),
                Some(expression) => {
                    for (input, data_type) in &expression.inputs {
                        add(input, InputKind::Typed(data_type.parse().map_err(|_| damaged())?), false);
                    }
                }
            }
        }
    }
    Ok(inputs)
}
