//! Before it stores a view, DataFusion refuses the subqueries that its own optimizer cannot turn into joins.
//!
//! So a view is stored here, with its types coerced as DataFusion would. [`super::subqueries`] runs when it is read.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::datasource::ViewTable;
use datafusion::execution::context::SessionContext;
use datafusion::logical_expr::{CreateView, DdlStatement, EmptyRelation, LogicalPlan};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;

pub async fn create_view(ctx: &SessionContext, create: CreateView) -> Result<()> {
    let query = TypeCoercion::new().analyze((*create.input).clone(), &ConfigOptions::default())?;
    // DataFusion checks the view's name and columns on a query that has no rows.
    let schema = Arc::clone(query.schema());
    let input = Arc::new(LogicalPlan::EmptyRelation(EmptyRelation { produce_one_row: false, schema }));
    let empty = DdlStatement::CreateView(CreateView { input, ..create.clone() });
    ctx.execute_logical_plan(LogicalPlan::Ddl(empty)).await?;
    ctx.deregister_table(create.name.clone())?;
    ctx.register_table(create.name, Arc::new(ViewTable::new(query, create.definition))).map(drop)
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_checks_the_subqueries_of_a_view() {
    let sql = "CREATE VIEW v AS SELECT 1 FROM range(2) a JOIN range(2) b \
               ON b.value = (SELECT max(c.value) FROM range(2) c WHERE c.value = a.value)";
    super::stock::assert_fault(sql, "Correlated scalar subquery can only be used", file!()).await;
}
