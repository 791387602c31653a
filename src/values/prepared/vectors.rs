//! The stored form of the steps that turn one vector into another.

use std::sync::Arc;

use bytemuck::cast_slice;
use ctrsql_learn::prepare::idf::Idf;
use ctrsql_learn::prepare::impute::Imputation;
use ctrsql_learn::prepare::pca::Projection;
use ctrsql_learn::prepare::scale::Scaling;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde_json::json;
use xxhash_rust::xxh3::xxh3_64;

use super::step::{Contents, IDF, IMPUTE, PCA, RowCounts, SCALE, Step, are_finite, text};
use crate::values::cache::Decode;
use crate::values::envelope::{Sections, damaged};
use crate::values::layout::{Layout, Recipe};
use crate::values::vector::MAX_VECTOR_SIZE;

/// A decoded step, with the layouts that it takes and gives.
pub struct VectorStep<T> {
    pub input: Arc<Layout>,
    pub output: Layout,
    pub numbers: T,
}

pub type Imputer = VectorStep<Imputation>;
pub type Scaler = VectorStep<Scaling>;
pub type Weighter = VectorStep<Idf>;
pub type Projector = VectorStep<Projection>;

impl<T> VectorStep<T> {
    /// `read` gives the numbers and the names of the features that the step adds, if they are sound.
    fn open(
        step: &Step,
        payload: &[u8],
        keeps_input: bool,
        read: impl FnOnce(&mut Sections, &Layout) -> Result<Option<(T, Vec<String>)>>,
    ) -> Result<Self> {
        let mut sections = step.open(payload)?;
        let input = Layout::parse(&String::from_utf8_lossy(sections.bytes()?))?;
        let (numbers, added) = read(&mut sections, &input)?.ok_or_else(damaged)?;
        let size = added.len() as u64 + if keeps_input { input.size.into() } else { 0 };
        if size > MAX_VECTOR_SIZE.into() {
            return exec_err!("the size {size} is past the limit of {MAX_VECTOR_SIZE}; use fewer buckets");
        }
        let recipe = Recipe::Prepared {
            step: step.kind.to_owned(),
            fitted: format!("{:016x}", xxh3_64(payload)),
            input: Box::new(Layout::clone(&input)),
            added,
        };
        Ok(Self { input, output: Layout::new(size as u32, recipe), numbers })
    }
}

fn are_indices(indices: &[u32], layout: &Layout) -> bool {
    indices.is_sorted_by(|a, b| a < b) && indices.last().is_none_or(|&last| last < layout.size)
}

impl Imputer {
    pub fn value(
        Imputation { default_fill, indices, fills, flagged }: &Imputation,
        layout: &Layout,
        rows: RowCounts,
        (method, indicators): (&str, bool),
    ) -> Result<ScalarValue> {
        let value = (method == "constant").then_some(default_fill);
        IMPUTE.value(
            rows,
            Contents {
                features: layout.size,
                own: vec![text(method), (flagged.len() as i64).into()],
                options: json!({"method": method, "value": value, "indicators": indicators}),
                sections: &[
                    layout.to_text().as_bytes(),
                    &default_fill.to_le_bytes(),
                    cast_slice(indices),
                    cast_slice(fills),
                    cast_slice(flagged),
                ],
            },
        )
    }
}

impl Decode for Imputer {
    fn decode(payload: &[u8]) -> Result<Self> {
        Self::open(&IMPUTE, payload, true, |sections, input| {
            let default_fill: f64 = *sections.numbers()?.first().ok_or_else(damaged)?;
            let (indices, fills, flagged) = (sections.numbers()?, sections.numbers()?, sections.numbers()?);
            let is_sound = indices.len() == fills.len()
                && are_indices(&indices, input)
                && are_indices(&flagged, input)
                && are_finite(&fills)
                && default_fill.is_finite();
            let names = input.names();
            let name =
                |index| names.get(index).map_or(format!("{index}_missing"), |name| format!("{name}_missing"));
            let added = flagged.iter().map(name).collect();
            Ok(is_sound.then_some((Imputation { default_fill, indices, fills, flagged }, added)))
        })
    }
}

impl Scaler {
    pub fn value(
        Scaling { indices, offsets, divisors, .. }: &Scaling,
        layout: &Layout,
        rows: RowCounts,
        (method, center): (&str, bool),
    ) -> Result<ScalarValue> {
        SCALE.value(
            rows,
            Contents {
                features: layout.size,
                own: vec![text(method), center.into()],
                options: json!({"method": method, "center": center}),
                sections: &[
                    layout.to_text().as_bytes(),
                    cast_slice(indices),
                    cast_slice(offsets),
                    cast_slice(divisors),
                ],
            },
        )
    }
}

impl Decode for Scaler {
    fn decode(payload: &[u8]) -> Result<Self> {
        Self::open(&SCALE, payload, true, |sections, input| {
            let (indices, offsets, divisors): (_, _, Vec<f64>) =
                (sections.numbers()?, sections.numbers()?, sections.numbers()?);
            let is_sound = [offsets.len(), divisors.len()] == [indices.len(); 2]
                && are_indices(&indices, input)
                && are_finite(&offsets)
                && divisors.iter().all(|divisor| *divisor > 0.0 && divisor.is_finite());
            Ok(is_sound.then(|| (Scaling::new(indices, offsets, divisors), Vec::new())))
        })
    }
}

impl Projector {
    pub fn value(
        Projection { explained, offsets, indices, loadings }: &Projection,
        layout: &Layout,
        rows: RowCounts,
        (center, converged): (bool, bool),
    ) -> Result<ScalarValue> {
        let k = explained.len() as i64;
        PCA.value(
            rows,
            Contents {
                features: layout.size,
                own: vec![
                    k.into(),
                    center.into(),
                    explained.iter().sum::<f64>().min(1.0).into(),
                    converged.into(),
                ],
                options: json!({"k": k, "center": center}),
                sections: &[
                    layout.to_text().as_bytes(),
                    cast_slice(explained),
                    cast_slice(offsets),
                    cast_slice(indices),
                    cast_slice(loadings),
                ],
            },
        )
    }
}

impl Decode for Projector {
    fn decode(payload: &[u8]) -> Result<Self> {
        Self::open(&PCA, payload, false, |sections, input| {
            let (explained, offsets) = (sections.numbers()?, sections.numbers()?);
            let (indices, loadings) = (sections.numbers()?, sections.numbers()?);
            let is_sound = explained.len() == offsets.len()
                && loadings.len() == offsets.len() * indices.len()
                && are_indices(&indices, input)
                && are_finite(&offsets)
                && are_finite(&loadings);
            let added = (0..offsets.len()).map(|component| format!("pc{component}")).collect();
            Ok(is_sound.then_some((Projection { explained, offsets, indices, loadings }, added)))
        })
    }
}

impl Weighter {
    pub fn value(idf: &Idf, layout: &Layout, rows: RowCounts, min_docs: i64) -> Result<ScalarValue> {
        let (text, unseen) = (layout.to_text(), idf.unseen.to_le_bytes());
        let sections = &[text.as_bytes(), &unseen, cast_slice(&idf.indices), cast_slice(&idf.weights)];
        let (own, options) = (vec![min_docs.into()], json!({"min_docs": min_docs}));
        IDF.value(rows, Contents { features: layout.size, own, options, sections })
    }
}

impl Decode for Weighter {
    fn decode(payload: &[u8]) -> Result<Self> {
        Self::open(&IDF, payload, true, |sections, input| {
            let unseen: f64 = *sections.numbers()?.first().ok_or_else(damaged)?;
            let idf = Idf { unseen, indices: sections.numbers()?, weights: sections.numbers()? };
            let is_sound = idf.indices.len() == idf.weights.len()
                && are_indices(&idf.indices, input)
                && are_finite(&idf.weights)
                && unseen.is_finite();
            Ok(is_sound.then_some((idf, Vec::new())))
        })
    }
}
