//! What the functions that apply a fitted step share.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};

use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::scalar::Batch;
use crate::values::prepared::VectorStep;
use crate::values::{
    Decode, DecodedCache, Layout, Recipe, Sources, Vector, VectorBuilder, Vectors, WrittenLayout, vector_type,
};

pub type Entries = Vec<(u32, f64)>;

/// Adds one vector's new entries to an empty list.
pub type Apply<T> = fn(&VectorStep<T>, Vector, &mut Entries) -> Result<()>;

/// Runs `step(fitted, features)`.
pub fn apply_to_vectors<T>(
    batch: &Batch,
    decoded: &DecodedCache<VectorStep<T>>,
    apply: Apply<T>,
) -> Result<ArrayRef>
where
    VectorStep<T>: Decode,
{
    transform_vectors(batch, decoded, |step, vector, entries| without_zeros(step, apply)(vector, entries))
}

/// The same, but it keeps the zeros that `apply` gives.
pub fn transform_vectors<T>(
    batch: &Batch,
    decoded: &DecodedCache<VectorStep<T>>,
    apply: impl Fn(&VectorStep<T>, Vector, &mut Entries) -> Result<()>,
) -> Result<ArrayRef>
where
    VectorStep<T>: Decode,
{
    by_fitted(batch, decoded, &[batch.argument(1)?], &vector_type(), |step, arrays, _| {
        let given = Vectors::new(&arrays[0])?;
        if let Some(difference) = given.layouts().iter().find_map(|layout| step.input.difference(layout)) {
            return exec_err!("unlike those it was fitted on, these vectors {difference}");
        }
        // The step stores its input's layout with no sources, so they come from the given vectors.
        let layout = |given: &Layout| {
            let mut output = step.output.clone();
            if let Recipe::Prepared { input, .. } = &mut output.recipe
                && given.steps().iter().any(|step| step.sources != Sources::default())
            {
                **input = given.clone();
            }
            output.into()
        };
        map_vectors(&given, layout, |vector, entries| apply(step, vector, entries))
    })
}

/// The vectors that `apply` makes of `given`, with the layouts that `layout` makes of theirs.
pub fn map_vectors(
    given: &Vectors,
    layout: impl Fn(&Layout) -> WrittenLayout,
    mut apply: impl FnMut(Vector, &mut Entries) -> Result<()>,
) -> Result<ArrayRef> {
    let (mut vectors, mut entries) = (VectorBuilder::with_capacity(given.len(), 0), Vec::new());
    for input in given.layouts() {
        vectors.add_layout(layout(input));
    }
    for vector in given.iter() {
        let Some(vector) = vector else {
            vectors.push_null();
            continue;
        };
        entries.clear();
        apply(vector, &mut entries)?;
        if entries.iter().any(|entry| !entry.1.is_finite()) {
            return exec_err!("a row's values overflow; scale the features down first");
        }
        vectors.reuse_layout(vector.layout);
        vectors.push_entries(&mut entries);
    }
    vectors.finish()
}

/// Applies a fitted step to one vector, and leaves its zeros out.
pub fn without_zeros<T>(
    step: &VectorStep<T>,
    apply: Apply<T>,
) -> impl Fn(Vector, &mut Entries) -> Result<()> {
    move |vector, entries| apply(step, vector, entries).map(|()| entries.retain(|entry| entry.1 != 0.0))
}
