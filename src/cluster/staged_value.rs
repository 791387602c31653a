//! A constant too large for a plan, such as a subquery's model, as a function that reads it from the stage.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue, exec_datafusion_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use parking_lot::Mutex;

use crate::engine::{compact, decode_column, encode_column};
use crate::storage::{Extent, Folder, Scratch, unique_name};

#[derive(Debug)]
pub struct StagedValue {
    name: String,
    pub file: Extent,
    /// Of one column.
    pub schema: SchemaRef,
    signature: Signature,
    value: Mutex<Option<ScalarValue>>,
    _folder: Option<Arc<Scratch>>,
}

impl StagedValue {
    pub fn new(name: String, file: Extent, schema: SchemaRef, folder: Option<Arc<Scratch>>) -> Self {
        let signature = Signature::nullary(Volatility::Immutable);
        Self { name, file, schema, signature, value: Mutex::default(), _folder: folder }
    }

    pub fn call(value: &ScalarValue, stage: &Folder) -> Result<Expr> {
        let scratch = Scratch::within(stage, "value")?;
        let file = scratch.0.put("value", &encode_column(compact(&value.to_array()?)?)?)?;
        let schema = Arc::new(Schema::new(vec![Field::new("value", value.data_type(), true)]));
        Ok(ScalarUDF::from(Self::new(unique_name("staged"), file, schema, Some(scratch))).call(Vec::new()))
    }
}

impl ScalarUDFImpl for StagedValue {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.schema.field(0).data_type().clone())
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let value = match &mut *self.value.lock() {
            Some(value) => value.clone(),
            unread => {
                let bytes = self.file.read().map_err(|error| exec_datafusion_err!("{error}"))?;
                unread.insert(ScalarValue::try_from_array(&decode_column(bytes)?, 0)?).clone()
            }
        };
        Ok(ColumnarValue::Scalar(value))
    }
}

impl PartialEq for StagedValue {
    fn eq(&self, other: &Self) -> bool {
        self.file == other.file
    }
}

impl Eq for StagedValue {}

impl Hash for StagedValue {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.file.hash(state);
    }
}
