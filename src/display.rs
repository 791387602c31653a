//! Vectors, models, encoders and charts as text for people.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray, StructArray};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::Result;

use crate::charts::{Chart, is_chart};
use crate::values::{Vector, Vectors, is_fitted, is_vector};

/// A text column in place of a column of vectors, models, encoders or charts; `None` for any other.
///
/// A vector shows at most `max_entries` entries.
pub fn summarize(array: &dyn Array, max_entries: usize) -> Result<Option<ArrayRef>> {
    let texts: StringArray = if is_vector(array.data_type()) {
        let vectors = Vectors::new(array)?;
        let text = |vector: Vector| vector_text(vectors.size_of(&vector), vector, max_entries);
        vectors.iter().map(|vector| vector.map(text)).collect()
    } else if is_chart(array.data_type()) {
        let text = |row| Ok(Chart::from_array(array, row)?.as_ref().map(chart_text));
        (0..array.len()).map(text).collect::<Result<_>>()?
    } else if is_fitted(array.data_type()) {
        let text = |row| array.is_valid(row).then(|| fitted_text(array.as_struct(), row)).transpose();
        (0..array.len()).map(text).collect::<Result<_>>()?
    } else {
        return Ok(None);
    };
    Ok(Some(Arc::new(texts)))
}

fn vector_text(size: u32, vector: Vector, max_entries: usize) -> String {
    let shown = vector.entries().take(max_entries);
    let (mut indices, mut values): (Vec<_>, Vec<_>) =
        shown.map(|(index, value)| (index.to_string(), format!("{value:?}"))).unzip();
    if vector.indices.len() > max_entries {
        indices.push(format!("… {} more", vector.indices.len() - max_entries));
        values.push("…".to_owned());
    }
    format!("({size},[{}],[{}])", indices.join(","), values.join(","))
}

fn chart_text(chart: &Chart) -> String {
    let points = chart.points.len();
    format!("{} ({points} point{})", chart.description(), if points == 1 { "" } else { "s" })
}

fn fitted_text(fitted: &StructArray, row: usize) -> Result<String> {
    let field =
        |name: &str| fitted.column_by_name(name).map(|column| array_value_to_string(column, row)).transpose();
    let mut facts = Vec::new();
    for name in ["rows", "features"] {
        facts.extend(field(name)?.map(|count| format!("{count} {name}")));
    }
    facts.extend(
        field("loss")?.and_then(|loss| loss.parse::<f64>().ok()).map(|loss| format!("loss {loss:.6}")),
    );
    if field("converged")?.as_deref() == Some("false") {
        facts.push("not converged".to_owned());
    }
    Ok(format!("{}({})", field("kind")?.unwrap_or_default(), facts.join(", ")))
}
