//! The keys of a JSON object are text, so `COPY` to JSON casts the other keys of maps.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, cast};

use crate::read::map_children;

pub fn with_text_keys(input: Arc<LogicalPlan>) -> Result<Arc<LogicalPlan>> {
    if input.schema().fields().iter().all(|field| written_field(field) == **field) {
        return Ok(input);
    }
    let written = |(table, field): (_, &Arc<Field>)| {
        cast(Expr::Column(Column::from((table, field))), written_field(field).data_type().clone())
            .alias(field.name())
    };
    let columns: Vec<_> = input.schema().iter().map(written).collect();
    Ok(Arc::new(LogicalPlanBuilder::from(input).project(columns)?.build()?))
}

fn written_field(field: &Field) -> Field {
    let data_type = match field.data_type() {
        map @ DataType::Map(..) => map_children(map, &mut |entries| {
            let mut is_key = true;
            entries.clone().with_data_type(map_children(
                entries.data_type(),
                &mut |child| match std::mem::take(&mut is_key) && !child.data_type().is_string() {
                    true => child.clone().with_data_type(DataType::Utf8),
                    false => written_field(child),
                },
            ))
        }),
        other => map_children(other, &mut written_field),
    };
    field.clone().with_data_type(data_type)
}
