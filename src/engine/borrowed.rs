//! Tables over batches that the caller holds, such as a Python program's frames.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::{Result, TableReference};

use super::cache::CachedTable;
use super::state::Engine;
use crate::functions::find_name;
use crate::read::table_type;

impl Engine {
    /// Does what `CREATE OR REPLACE TABLE` would, with no copy. The columns get the types that they would in a file.
    ///
    /// Returns the table's name, which keeps its letter case if it was in use. A table that `is_lent`, for one statement,
    /// does not become the source of earlier views.
    pub(crate) async fn put_batches(
        &self,
        name: &str,
        schema: &Schema,
        batches: &[RecordBatch],
        is_lent: bool,
    ) -> Result<String> {
        let place = self.ctx.state().schema_for_ref(TableReference::bare(name))?;
        let names = place.table_names();
        let name = find_name(names.iter().map(String::as_str), name)?.map_or(name, |known| &names[known]);

        let fields = schema.fields().iter().map(|field| Field::new(field.name(), table_type(field), true));
        let table =
            CachedTable::borrowing(&self.cache, Arc::new(Schema::new(fields.collect::<Vec<_>>())), batches);
        let reference = TableReference::bare(name);
        self.put_table(&reference, Arc::new(table))?;
        if !is_lent {
            self.views.lock().remove(&self.full_name(&reference));
            self.refresh_views(&reference).await?;
        }
        Ok(name.to_owned())
    }
}
