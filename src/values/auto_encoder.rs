//! The encoder of `auto_features_fit` as an Arrow value. Its payload is the layout of its vectors.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::{DataType, Fields};
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;

use super::auto_columns::{AutoColumns, ColumnRole};
use super::cache::Decode;
use super::envelope::{Fitted, Sections, damaged, fitted_fields};
use super::layout::{Layout, Recipe};
use super::payload::is_fitted;
use super::vector_builder::WrittenLayout;

pub const AUTO_FEATURES: &str = "auto_features";

static FIELDS: LazyLock<Fields> = LazyLock::new(|| {
    use DataType::{Int64, Utf8View};
    fitted_fields(&[("label", Utf8View), ("used_columns", Int64), ("ignored_columns", Int64)])
});

pub fn auto_encoder_type() -> DataType {
    DataType::Struct(FIELDS.clone())
}

pub fn is_auto_encoder(data_type: &DataType) -> bool {
    is_fitted(data_type)
        && matches!(data_type, DataType::Struct(fields) if fields.find("used_columns").is_some())
}

pub struct AutoEncoder {
    pub layout: Arc<Layout>,
    pub written: WrittenLayout,
}

impl AutoEncoder {
    pub fn value(layout: &Layout, rows: u64, options: serde_json::Value) -> Result<ScalarValue> {
        let auto = auto_columns(layout)?;
        let with_role = |role| auto.columns.iter().filter(move |column| column.role == role);
        let own = vec![
            ScalarValue::Utf8View(with_role(ColumnRole::Label).next().map(|label| label.name())),
            (auto.used().count() as i64).into(),
            (with_role(ColumnRole::Ignored).count() as i64).into(),
        ];
        let text = layout.to_text();
        let sections = &[text.as_bytes()];
        Fitted { kind: AUTO_FEATURES, rows, skipped_rows: 0, features: layout.size, own, options, sections }
            .into_value(&FIELDS)
    }

    pub fn columns(&self) -> Result<&AutoColumns> {
        auto_columns(&self.layout)
    }
}

fn auto_columns(layout: &Layout) -> Result<&AutoColumns> {
    match &layout.recipe {
        Recipe::AutoFeatures(auto) => Ok(auto),
        _ => Err(damaged()),
    }
}

impl Decode for AutoEncoder {
    fn decode(payload: &[u8]) -> Result<Self> {
        let mut sections = Sections::open(payload, AUTO_FEATURES, "an encoder from auto_features_fit")?;
        let layout = Layout::parse(&String::from_utf8_lossy(sections.bytes()?))?;
        Ok(Self { written: (&*layout).into(), layout })
    }
}
