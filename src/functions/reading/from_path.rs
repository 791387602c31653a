//! `FROM 'path'`, which picks the reader by the files' content.

use std::path::Path;
use std::sync::Arc;

use datafusion::common::{Result, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::sql::sqlparser::ast::{Ident, ObjectNamePart, TableFactor};

use crate::monitor::Monitor;
use crate::read::{FileTable, Request};
use crate::storage::{Stores, redacted};

#[derive(Debug)]
pub struct FromPath {
    pub monitor: Arc<Monitor>,
    pub stores: Stores,
}

impl RelationPlanner for FromPath {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        if let TableFactor::Table { name, alias, args: None, .. } = &relation
            && let [ObjectNamePart::Identifier(name)] = &name.0[..]
            && is_path(name)
            && let reference = TableReference::bare(name.value.as_str())
            && context.context_provider().get_table_source(reference).is_err()
        {
            let request = Request {
                paths: vec![name.value.clone()],
                stores: self.stores.clone(),
                ..Request::default()
            };
            let table = provider_as_source(Arc::new(FileTable::open(request, &self.monitor)?));
            let plan = LogicalPlanBuilder::scan(TableReference::bare(redacted(&name.value)), table, None)?
                .build()?;
            return Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, alias.clone()))));
        }
        Ok(RelationPlanning::Original(Box::new(relation)))
    }
}

/// A name in double quotes may be a common table expression, so it must look like a path and exist.
fn is_path(name: &Ident) -> bool {
    match name.quote_style {
        Some('\'') => !name.value.is_empty(),
        Some('"') => name.value.contains(['/', '.']) && Path::new(&name.value).exists(),
        _ => false,
    }
}
