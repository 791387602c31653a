//! Makes a model's vectors from raw columns, by the recipe in its layout and the stages of its pipeline.

use datafusion::arrow::array::{Array, ArrayRef, NullArray};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};

use crate::functions::auto;
use crate::functions::features::assemble::assemble;
use crate::functions::features::column::FeatureColumn;
use crate::functions::features::hash_features::hash_columns;
use crate::functions::features::level_names::LevelNames;
use crate::functions::features::one_hot;
use crate::functions::features::raw_columns::RawColumns;
use crate::functions::preparing::applying::{map_vectors, without_zeros};
use crate::functions::preparing::vector_normalize::{self, NORMS};
use crate::functions::preparing::{idf, impute, pca, scale, topic_shares};
use crate::functions::spark::zone_named_in;
use crate::functions::support::arguments::describe;
use crate::functions::support::column_names::NameIndex;
use crate::functions::vectors::{number_lists, vector, vector_concat};
use crate::values::{
    Decoded, Layout, Model, Recipe, Role, Stage, TOPICS, Vectors, WrittenLayout, damaged, stage_for,
};

/// What a model is given.
#[derive(Clone, Copy)]
pub enum Features<'a> {
    Vectors(&'a ArrayRef),
    Columns { names: &'a NameIndex, arrays: &'a [ArrayRef], rows: usize },
}

/// Vectors that fit `model`. Those made here carry only their size as their layout.
pub fn features_of<P>(
    model: &Model<P>,
    features: Features,
    level_names: Option<&mut LevelNames>,
) -> Result<Vectors> {
    match features {
        Features::Vectors(array) => {
            let vectors = Vectors::new(array)?;
            vectors.layouts().iter().try_for_each(|layout| check_layout(model, layout))?;
            Ok(vectors)
        }
        Features::Columns { names, arrays, rows } => {
            Vectors::new(&from_columns(model, names, arrays, rows, level_names)?)
        }
    }
}

/// Refuses vectors that do not fit `model`, or that were made in another time zone than its own.
pub fn check_layout<P>(model: &Model<P>, given: &Layout) -> Result<()> {
    model.check_layout(given)?;
    for (trained, given) in model.layout.steps().into_iter().zip(given.steps()) {
        for (name, trained) in &trained.sources.expressions {
            let Some(given) = given.sources.expressions.get(name) else { continue };
            let [trained, given] = [trained, given].map(|made| zone_named_in(&made.sql).unwrap_or("UTC"));
            if trained != given {
                return exec_err!(
                    "the feature {name} was computed in the time zone {trained} in training, and in {given} now; \
                     SET TIME ZONE '{trained}', or pass the raw columns"
                );
            }
        }
    }
    Ok(())
}

pub fn from_columns<P>(
    model: &Model<P>,
    names: &NameIndex,
    arrays: &[ArrayRef],
    rows: usize,
    level_names: Option<&mut LevelNames>,
) -> Result<ArrayRef> {
    check_complete(&model.layout, &model.stages)?;
    make(
        &model.layout,
        &RawColumns { names, arrays, rows, stages: &model.stages, user: "model" },
        level_names,
    )
}

/// Refuses a layout that does not say how to make its vectors, or whose fitted values `stages` lack.
pub fn check_complete(layout: &Layout, stages: &[Stage]) -> Result<()> {
    const PASS_VECTORS: &str =
        "so it cannot score raw columns; make the vector as in training, and pass that";
    for step in layout.steps() {
        if step.sources.mixed {
            return exec_err!(
                "the model's training vectors were computed in more than one way, {PASS_VECTORS}"
            );
        }
        if step.recipe == Recipe::SparseVector {
            return exec_err!(
                "the model was trained on bare indices, as from sparse_vector or a LIBSVM file, {PASS_VECTORS}"
            );
        }
        if needs_stage(step) && stage_for(stages, step).is_none() {
            return Err(lacks_stage(step));
        }
    }
    Ok(())
}

pub fn needs_stage(layout: &Layout) -> bool {
    match &layout.recipe {
        Recipe::OneHot { .. } => true,
        Recipe::Prepared { step, .. } => step != vector_normalize::FUNCTION.doc.name,
        _ => false,
    }
}

pub fn lacks_stage(layout: &Layout) -> DataFusionError {
    let maker = layout.maker();
    let fitter = if maker == TOPICS { "lda_train".to_owned() } else { format!("{maker}_fit") };
    exec_datafusion_err!(
        "the model's features went through {maker}, and it does not hold that result of {fitter}; store the one that \
         was used in training with pipeline(model, fitted, ...)"
    )
}

fn make(layout: &Layout, columns: &RawColumns, mut level_names: Option<&mut LevelNames>) -> Result<ArrayRef> {
    let (rows, bare) = (columns.rows, WrittenLayout::bare(layout.size));
    let input = |name: &str| columns.input(name, &layout.sources);
    match (&layout.recipe, stage_for(columns.stages, layout)) {
        (Recipe::AutoFeatures(auto), _) => auto::encode::encode(auto, input, rows, bare, level_names),
        (Recipe::HashFeatures { columns: roles, cross }, _) => {
            let position = |part: &String| roles.keys().position(|name| name == part).ok_or_else(damaged);
            let cross: Vec<Vec<usize>> =
                cross.iter().map(|parts| parts.iter().map(position).collect()).collect::<Result<_>>()?;
            let features = roles.iter().map(|(name, &role)| match role {
                // It was an untyped NULL in training, so it has no weights.
                Role::Empty => FeatureColumn::new(name, &NullArray::new(rows), role),
                _ => FeatureColumn::new(name, &input(name)?, role),
            });
            assemble(&hash_columns(features, &cross, layout.size, rows, level_names)?, rows, bare)
        }
        (Recipe::OneHot { .. }, Some(Decoded::OneHot(encoder))) => {
            assemble(&one_hot::encode(encoder, input, rows)?, rows, bare)
        }
        (Recipe::Vector { columns: names }, _) => {
            let number = |name: &String| match input(name)? {
                array if vector::is_number(array.data_type()) => Ok(array),
                other => exec_err!(
                    "column {name} was a number in training, but now is {}; cast it, as in {name}::DOUBLE",
                    describe(other.data_type())
                ),
            };
            let mut numbers = Vec::new();
            for (name, length) in number_lists::inputs(names, &layout.sources) {
                match length {
                    Some(_) => numbers.extend(number_lists::positions(name, &input(name)?, length)?),
                    None => numbers.push(number(name)?),
                }
            }
            vector::encode(names, &numbers, layout.sources.nulls, rows, bare)
        }
        (Recipe::VectorConcat { parts }, _) => {
            let (mut vectors, start) = (Vec::new(), level_names.as_ref().map_or(0, |names| names.offset));
            for part in parts {
                vectors.push(Vectors::new(&make(part, columns, level_names.as_deref_mut())?)?);
                level_names.iter_mut().for_each(|names| names.offset = names.offset.wrapping_add(part.size));
            }
            level_names.iter_mut().for_each(|names| names.offset = start);
            vector_concat::concat(&vectors, rows)
        }
        (Recipe::Prepared { input, fitted, .. }, stage) => {
            // Principal components and topics are not the features that went into them.
            let level_names =
                level_names.filter(|_| !matches!(stage, Some(Decoded::Pca(_) | Decoded::Topics(_))));
            let (given, layout_of) =
                (Vectors::new(&make(input, columns, level_names)?)?, |_: &Layout| bare.clone());
            match (stage, NORMS.iter().find(|(name, _)| name == fitted)) {
                (Some(Decoded::Impute(step)), _) => {
                    map_vectors(&given, layout_of, without_zeros(step, impute::apply))
                }
                (Some(Decoded::Scale(step)), _) => {
                    map_vectors(&given, layout_of, without_zeros(step, scale::apply))
                }
                (Some(Decoded::Pca(step)), _) => {
                    map_vectors(&given, layout_of, without_zeros(step, pca::apply))
                }
                (Some(Decoded::Idf(step)), _) => {
                    map_vectors(&given, layout_of, |vector, entries| idf::apply(step, vector, entries))
                }
                (Some(Decoded::Topics(step)), _) => topic_shares::apply(step, &given, layout_of),
                (_, Some(&(_, norm))) => vector_normalize::apply(&given, norm, layout_of),
                _ => Err(damaged()),
            }
        }
        (Recipe::OneHot { .. } | Recipe::SparseVector, _) => Err(damaged()),
    }
}

impl Features<'_> {
    pub fn rows(&self) -> usize {
        match self {
            Self::Vectors(array) => array.len(),
            Self::Columns { rows, .. } => *rows,
        }
    }
}
