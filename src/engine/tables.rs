//! Creating, replacing and dropping tables, so that a failure leaves the old one.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, TableReference, internal_err, plan_err};
use datafusion::datasource::provider_as_source;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{
    CreateMemoryTable, DdlStatement, Expr, LogicalPlan, LogicalPlanBuilder, ident,
};
use datafusion::sql::parser::Statement;
use futures::future::BoxFuture;

use super::cache::CachedTable;
use super::outcome::Outcome;
use super::state::Engine;
use super::views::{BrokenView, View};
use crate::dialect::message::user_message;
use crate::dialect::names::Store;
use crate::dialect::upstream::printed_subqueries::physical_plan;
use crate::dialect::upstream::random_with_query;
use crate::dialect::upstream::view_subqueries::create_view;

impl Store for Engine {
    fn rows_of<'a>(
        &'a self,
        state: &'a SessionState,
        query: LogicalPlan,
    ) -> BoxFuture<'a, Result<LogicalPlan>> {
        Box::pin(async move {
            // The rows are stored under plain names, and read under the query's own.
            let names = query.schema().columns();
            let numbered = names
                .iter()
                .enumerate()
                .map(|(index, name)| Expr::Column(name.clone()).alias(index.to_string()));
            let query = LogicalPlanBuilder::from(self.store_random_queries(state, query).await?)
                .project(numbered)?
                .build()?;
            let table = provider_as_source(Arc::new(self.store(state, query, HashMap::new()).await?));
            let named = names
                .into_iter()
                .enumerate()
                .map(|(index, name)| ident(index.to_string()).alias_qualified(name.relation, name.name));
            LogicalPlanBuilder::scan("stored rows", table, None)?.project(named)?.build()
        })
    }
}

impl Engine {
    pub(super) async fn create_table(
        &self,
        state: &SessionState,
        create: CreateMemoryTable,
    ) -> Result<Outcome> {
        let CreateMemoryTable {
            name, input, if_not_exists, or_replace, constraints, column_defaults, ..
        } = create;
        if self.ctx.table_exist(name.clone())? && !or_replace {
            return match if_not_exists {
                true => Ok(Outcome::Done),
                false => plan_err!("the table {name} already exists; use CREATE OR REPLACE TABLE"),
            };
        }
        let mut names = foldhash::HashSet::default();
        if let Some(field) = input.schema().fields().iter().find(|field| !names.insert(field.name())) {
            return plan_err!("{name} would have two columns named {}; rename one with AS", field.name());
        }
        if !constraints.is_empty() {
            // They are left off the table too: the optimizer would trust them, and give wrong answers.
            self.monitor.warn(&format!("PRIMARY KEY and UNIQUE are not enforced on {name}"));
        }

        let defaults = column_defaults.into_iter().collect();
        let (table, outcome) = if let LogicalPlan::EmptyRelation(declared) = &*input {
            (CachedTable::new(&self.cache, Arc::clone(declared.schema.inner()), defaults), Outcome::Done)
        } else {
            let table = self.store(state, Arc::unwrap_or_clone(input), defaults).await?;
            let rows = table.rows() as u64;
            (table, Outcome::Changed(rows))
        };
        self.put_table(&name, Arc::new(table))?;
        self.views.lock().remove(&self.full_name(&name));
        self.refresh_views(&name).await?;
        Ok(outcome)
    }

    /// Runs `query`, and returns a new table of its rows.
    async fn store(
        &self,
        state: &SessionState,
        query: LogicalPlan,
        defaults: HashMap<String, Expr>,
    ) -> Result<CachedTable> {
        let plan = physical_plan(state, query).await?;
        // That a query cannot give NULL says nothing about the rows inserted later.
        let schema = plan.schema();
        let fields = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
        let schema = Schema::new_with_metadata(fields.collect::<Vec<_>>(), schema.metadata().clone());
        let table = CachedTable::new(&self.cache, Arc::new(schema), defaults);
        table.replace(plan, state.task_ctx()).await?;
        Ok(table)
    }

    /// Replaces each `WITH` query that [`random_with_query`] has marked by a table that lasts as long as the plan.
    pub(super) async fn store_random_queries(
        &self,
        state: &SessionState,
        mut plan: LogicalPlan,
    ) -> Result<LogicalPlan> {
        // These do not run their query now.
        if matches!(
            plan,
            LogicalPlan::Ddl(DdlStatement::CreateView(_))
                | LogicalPlan::Explain(_)
                | LogicalPlan::Statement(_)
        ) {
            return Ok(plan);
        }
        while let Some(query) = random_with_query::innermost(&plan)? {
            let table = self.store(state, LogicalPlan::SubqueryAlias(query.clone()), HashMap::new()).await?;
            let rows =
                LogicalPlanBuilder::scan(query.alias.clone(), provider_as_source(Arc::new(table)), None)?;
            plan = random_with_query::replace(plan, &query, &rows.build()?)?;
        }
        Ok(plan)
    }

    /// Carries out any other `CREATE` or `DROP`. `view` is the statement, if it creates a view.
    pub(super) async fn change_catalog(&self, ddl: DdlStatement, view: Option<Statement>) -> Result<()> {
        let name = match &ddl {
            DdlStatement::CreateView(create) => create.name.clone(),
            DdlStatement::CreateExternalTable(create) => create.name.clone(),
            DdlStatement::DropTable(drop) => drop.name.clone(),
            DdlStatement::DropView(drop) => drop.name.clone(),
            _ => {
                return self.ctx.execute_logical_plan(LogicalPlan::Ddl(ddl)).await?.collect().await.map(drop);
            }
        };
        let view = view
            .map(|statement| self.views.lock().check_new(self.full_name(&name), statement, &self.ctx.state()))
            .transpose()?;
        let old = self.ctx.table_provider(name.clone()).await.ok();
        let outcome = match ddl {
            DdlStatement::CreateView(create) => create_view(&self.ctx, create).await,
            other => self.ctx.execute_logical_plan(LogicalPlan::Ddl(other)).await.map(drop),
        };
        if let (Err(_), Some(old)) = (&outcome, &old) {
            self.put_table(&name, Arc::clone(old))?;
        }
        outcome?;
        let new = self.ctx.table_provider(name.clone()).await.ok();
        if old.zip(new).is_some_and(|(old, new)| Arc::ptr_eq(&old, &new)) {
            return Ok(());
        }
        self.views.lock().remove(&self.full_name(&name));
        self.views.lock().extend(view);
        self.refresh_views(&name).await
    }

    /// Plans again each view that reads `changed`, after the views that it reads in turn.
    pub(crate) async fn refresh_views(&self, changed: &TableReference) -> Result<()> {
        let stale = self.views.lock().dependents(changed);
        self.plan_again(stale).await
    }

    /// For a change of the time zone, which a view's plan holds.
    pub(super) async fn refresh_all_views(&self) -> Result<()> {
        let stale = self.views.lock().all();
        self.plan_again(stale).await
    }

    async fn plan_again(&self, stale: Vec<View>) -> Result<()> {
        for View { name, statement, .. } in stale {
            let Ok(old) = self.ctx.table_provider(name.clone()).await else { continue };
            if let Err(error) = self.recreate(statement, &name).await {
                let fault = format!("the view {} no longer works: {}", name.table(), user_message(&error));
                self.put_table(&name, Arc::new(BrokenView { schema: old.schema(), fault }))?;
            }
        }
        Ok(())
    }

    /// Plans again the views that read `changed`, whose rows have changed, if the plan of one depends on them.
    pub(super) async fn refresh_views_of_rows(&self, changed: &TableReference) -> Result<()> {
        let changed = self.full_name(changed);
        let is_stale = self.views.lock().dependents(&changed).iter().any(|view| view.has_inner_queries);
        if is_stale { self.refresh_views(&changed).await } else { Ok(()) }
    }

    async fn recreate(&self, statement: Statement, name: &TableReference) -> Result<()> {
        let LogicalPlan::Ddl(DdlStatement::CreateView(mut create)) = self.plan(statement).await? else {
            return internal_err!("{name} is not a view");
        };
        (create.name, create.or_replace) = (name.clone(), true);
        create_view(&self.ctx, create).await
    }

    pub(crate) fn put_table(&self, name: &TableReference, table: Arc<dyn TableProvider>) -> Result<()> {
        self.ctx.deregister_table(name.clone())?;
        self.ctx.register_table(name.clone(), table).map(drop)
    }

    pub(super) fn full_name(&self, name: &TableReference) -> TableReference {
        let config = self.ctx.copied_config();
        let defaults = &config.options().catalog;
        name.clone().resolve(&defaults.default_catalog, &defaults.default_schema).into()
    }
}
