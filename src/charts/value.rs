//! A chart as an Arrow value, framed like a model so that it is stored and shared like one.

use std::sync::LazyLock;

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::{DataType, Fields};
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;
use serde_json::json;

use super::content::Chart;
use crate::values::{Fitted, Payloads, Sections, damaged, fitted_fields, is_fitted, to_json};

const KIND: &str = "chart";

static FIELDS: LazyLock<Fields> = LazyLock::new(|| {
    let fields = fitted_fields(&[("title", DataType::Utf8View)]);
    let fields = fields.iter().map(|field| field.as_ref().clone());
    // Where a model counts its features, a chart counts its points.
    fields.map(|field| if field.name() == "features" { field.with_name("points") } else { field }).collect()
});

pub fn chart_type() -> DataType {
    DataType::Struct(FIELDS.clone())
}

/// Goes by field names, as for the other fitted values.
pub fn is_chart(data_type: &DataType) -> bool {
    let DataType::Struct(fields) = data_type else { return false };
    is_fitted(data_type) && fields.find("points").is_some() && fields.find("title").is_some()
}

impl Chart {
    pub fn to_value(&self) -> Result<ScalarValue> {
        let title = Some(self.title.clone()).filter(|title| !title.is_empty());
        let options = json!({
            "kind": self.kind,
            "x_label": self.x.label,
            "y_label": self.y.label,
        });
        Fitted {
            kind: KIND,
            rows: self.rows,
            skipped_rows: self.left_out.total(),
            features: self.points.len() as u32,
            own: vec![ScalarValue::Utf8View(title)],
            options,
            sections: &[to_json(self).as_bytes(), bytemuck::cast_slice(&self.points)],
        }
        .into_value(&FIELDS)
    }

    /// One row of a column of charts; `None` for a NULL.
    pub fn from_array(charts: &dyn Array, row: usize) -> Result<Option<Self>> {
        let Some(payload) = Payloads::new(&charts.slice(row, 1))?.get(0) else { return Ok(None) };
        let mut sections = Sections::open(&payload.0, KIND, "a chart")?;
        let mut chart: Self = sections.json()?;
        chart.points = sections.numbers()?;
        if chart.is_valid() { Ok(Some(chart)) } else { Err(damaged()) }
    }
}
