//! Encodes sort keys in Arrow's row format, in which the order of the bytes is the order of the rows.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::row::{RowConverter, Rows, SortField};
use datafusion::common::Result;
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_expr::expressions::Column;

pub fn can_sort(order: &LexOrdering, schema: &Schema) -> Result<bool> {
    Ok(RowConverter::supports_fields(&sort_fields(order, schema)?))
}

fn sort_fields(order: &LexOrdering, schema: &Schema) -> Result<Vec<SortField>> {
    order
        .iter()
        .map(|key| Ok(SortField::new_with_options(key.expr.data_type(schema)?, key.options)))
        .collect()
}

pub struct KeyEncoder {
    converter: RowConverter,
    order: LexOrdering,
}

impl KeyEncoder {
    pub fn new(order: LexOrdering, schema: &Schema) -> Result<Self> {
        Ok(Self { converter: RowConverter::new(sort_fields(&order, schema)?)?, order })
    }

    pub fn encode(&self, batch: &RecordBatch) -> Result<Rows> {
        let keys = self.order.iter().map(|key| Ok(key.evaluate_to_sort_column(batch)?.values));
        Ok(self.converter.convert_columns(&keys.collect::<Result<Vec<_>>>()?)?)
    }

    /// Whether the keys are plain columns, which are quicker to encode again than to keep.
    pub fn is_repeatable(&self, schema: &Schema) -> bool {
        self.order.iter().all(|key| {
            key.expr.is::<Column>() && key.expr.data_type(schema).is_ok_and(|found| !found.is_nested())
        })
    }
}
