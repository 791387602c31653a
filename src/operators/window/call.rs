//! One call of a window function.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_plan::WindowExpr;

pub struct Call {
    /// DataFusion's own form, which computes what has no kernel here. It does not show the other fields.
    pub expr: Arc<dyn WindowExpr>,
    pub function: String,
    pub args: Vec<Arc<dyn PhysicalExpr>>,
    pub filter: Option<Arc<dyn PhysicalExpr>>,
    pub is_aggregate: bool,
    pub is_distinct: bool,
    pub ignores_nulls: bool,
}

impl Call {
    pub fn argument(&self, index: usize, batch: &RecordBatch) -> Result<ArrayRef> {
        self.args[index].evaluate(batch)?.into_array(batch.num_rows())
    }

    /// The argument at `index`, if it is a constant.
    pub fn constant(&self, index: usize) -> Option<&ScalarValue> {
        self.args.get(index)?.downcast_ref().map(Literal::value)
    }

    /// The argument at `index`, if it is a constant whole number.
    pub fn integer(&self, index: usize) -> Option<i64> {
        let value = self.constant(index).filter(|value| value.data_type().is_integer())?;
        value.cast_to(&DataType::Int64).ok()?.try_into().ok()
    }
}
