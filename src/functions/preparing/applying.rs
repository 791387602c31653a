//! What the functions that apply a fitted step share.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};

use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::scalar::Batch;
use crate::values::prepared::VectorStep;
use crate::values::{Decode, DecodedCache, Vector, VectorBuilder, Vectors, vector_type};

pub type Entries = Vec<(u32, f64)>;

/// Runs `step(fitted, features)`, where `apply` adds one vector's new entries to an empty list.
pub fn apply_to_vectors<T>(
    batch: &Batch,
    decoded: &DecodedCache<VectorStep<T>>,
    apply: impl Fn(&VectorStep<T>, Vector, &mut Entries) -> Result<()>,
) -> Result<ArrayRef>
where
    VectorStep<T>: Decode,
{
    by_fitted(batch, decoded, &[batch.argument(1)?], &vector_type(), |step, arrays, rows| {
        let given = Vectors::new(&arrays[0])?;
        if let Some(difference) = given.layouts().iter().find_map(|layout| step.input.difference(layout)) {
            return exec_err!("unlike those it was fitted on, these vectors {difference}");
        }
        let (mut vectors, mut entries) = (VectorBuilder::with_capacity(rows, 0), Vec::new());
        vectors.add_layout(step.output.clone());
        for vector in given.iter() {
            let Some(vector) = vector else {
                vectors.push_null();
                continue;
            };
            entries.clear();
            apply(step, vector, &mut entries)?;
            if entries.iter().any(|entry| !entry.1.is_finite()) {
                return exec_err!("a row's values overflow; scale the features down first");
            }
            entries.retain(|entry| entry.1 != 0.0);
            vectors.push_entries(&mut entries);
        }
        vectors.finish()
    })
}
