//! Takes one statement from text to its outcome.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::logical_expr::{self, DdlStatement, LogicalPlan, WriteOp};
use datafusion::physical_plan::execute_stream;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use futures::TryStreamExt;

use super::execution::{count_written, start};
use super::outcome::{Outcome, Prepared};
use super::state::Engine;
use super::{copy, modify};
use crate::dialect::assertion::{self, take_assertion};
use crate::dialect::limits::check_tokens;
use crate::dialect::parameters::Parameters;
use crate::dialect::script::StatementText;
use crate::dialect::upstream::printed_subqueries::physical_plan;
use crate::dialect::variables::take_assignment;
use crate::dialect::{calls, integer_division, names};
use crate::storage::Stores;
use crate::values::is_model;

impl Engine {
    /// Call it, and read its rows, within [`super::stack::guarded`].
    pub(crate) async fn run(&self, source: &StatementText, parameters: &mut Parameters) -> Result<Outcome> {
        match self.prepare(source, parameters).await? {
            Prepared::Query(plan, context) => execute_stream(plan, context).map(Outcome::Rows),
            Prepared::Ran(outcome) => Ok(outcome),
        }
    }

    /// The same as [`Self::run`], but a query is only planned.
    pub(crate) async fn prepare(
        &self,
        source: &StatementText,
        parameters: &mut Parameters,
    ) -> Result<Prepared> {
        let mut tokens = source.tokens()?;
        check_tokens(&tokens)?;
        let assigned = take_assignment(&mut tokens)?;
        let is_assertion = take_assertion(&mut tokens)?;
        let tokens = self.variables.lock().substitute(parameters.substitute(tokens))?;
        let state = self.ctx.state();
        if self.macros.lock().define(&tokens, &state)? {
            return Ok(Prepared::Ran(Outcome::Done));
        }
        let mut statement = self.macros.lock().parse(tokens, &state)?;
        copy::prepare(&mut statement)?;
        let view = super::views::is_view(&statement).then(|| statement.clone());
        let plan = self.plan(statement).await?;
        for warning in integer_division::warnings(&plan)?.into_iter().chain(calls::warnings(&plan)?) {
            let is_new = self.division_warnings.lock().insert(warning.clone());
            if is_new {
                self.monitor.warn(&warning);
            }
        }
        let plan = self.store_random_queries(&state, plan).await?;
        if let Some(name) = assigned {
            let batches: Vec<_> = start(&state, plan).await?.try_collect().await?;
            let value = ScalarValue::try_from_array(only_row(&batches)?.column(0), 0)?;
            self.variables.lock().set_default(&name, &value)?;
            return Ok(Prepared::Ran(Outcome::Done));
        }
        if is_assertion {
            let batches: Vec<_> = start(&state, plan).await?.try_collect().await?;
            return assertion::check(&batches).map(|()| Prepared::Ran(Outcome::Done));
        }
        let changed = if let LogicalPlan::Dml(dml) = &plan { Some(dml.table_name.clone()) } else { None };
        let outcome = self.execute(&state, plan, view).await?;
        if let Some(table) = changed {
            self.refresh_views_of_rows(&table).await?;
        }
        Ok(outcome)
    }

    /// Parses the statement that a scorer serves.
    pub(crate) fn parse_query(&self, source: &StatementText) -> Result<Statement> {
        let mut tokens = source.tokens()?;
        check_tokens(&tokens)?;
        if !source.text.starts_with('.') && take_assignment(&mut tokens)?.is_none() {
            let tokens = self.variables.lock().substitute(tokens)?;
            let statement = self.macros.lock().parse(tokens, &self.ctx.state())?;
            if matches!(&statement, Statement::Statement(inner) if matches!(**inner, ast::Statement::Query(_)))
            {
                return Ok(statement);
            }
        }
        plan_err!("the last statement is the one that is served; make it a SELECT from the table request")
    }

    pub(crate) async fn plan(&self, statement: Statement) -> Result<LogicalPlan> {
        names::plan(self.ctx.state(), statement, self).await
    }

    async fn execute(
        &self,
        state: &SessionState,
        plan: LogicalPlan,
        view: Option<Statement>,
    ) -> Result<Prepared> {
        use logical_expr::Statement::{ResetVariable, SetVariable};
        const MEMORY_LIMIT: &str = "datafusion.runtime.memory_limit";
        let outcome = match plan {
            LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(create)) => {
                self.create_table(state, create).await
            }
            LogicalPlan::Ddl(ddl) => self.change_catalog(ddl, view).await.map(|()| Outcome::Done),
            LogicalPlan::Copy(copy) => self.copy(state, copy).await.map(Outcome::Changed),
            LogicalPlan::Dml(dml) => match modify::cached_target(&dml) {
                Some(table) if matches!(dml.op, WriteOp::Delete | WriteOp::Update | WriteOp::Truncate) => {
                    modify::run(state, &table, &dml).await.map(Outcome::Changed)
                }
                Some(table) if let (true, WriteOp::Insert(operation)) = (table.is_remote(), &dml.op) => {
                    let rows = physical_plan(state, dml.input.as_ref().clone()).await?;
                    table.insert_remote(rows, state.task_ctx(), *operation).await.map(Outcome::Changed)
                }
                _ => count_written(state, LogicalPlan::Dml(dml)).await.map(Outcome::Changed),
            },
            LogicalPlan::Statement(
                SetVariable(logical_expr::SetVariable { variable, .. })
                | ResetVariable(logical_expr::ResetVariable { variable }),
            ) if variable == MEMORY_LIMIT => {
                plan_err!("the memory limit is fixed when the engine starts; use --memory-limit")
            }
            LogicalPlan::Statement(_) => {
                let changes_zone = calls::changes_time_zone(&plan);
                let frame = self.ctx.execute_logical_plan(plan).await?;
                if changes_zone {
                    self.refresh_all_views().await?;
                }
                if frame.schema().fields().is_empty() {
                    frame.collect().await.map(|_| Outcome::Done)
                } else {
                    frame.execute_stream().await.map(Outcome::Rows)
                }
            }
            LogicalPlan::Analyze(analyze) if matches!(*analyze.input, LogicalPlan::Copy(_)) => {
                plan_err!("EXPLAIN ANALYZE cannot run a COPY; give it the query alone")
            }
            LogicalPlan::Explain(_) => {
                execute_stream(state.create_physical_plan(&plan).await?, state.task_ctx()).map(Outcome::plan)
            }
            LogicalPlan::Analyze(_) => start(state, plan).await.map(Outcome::plan),
            _ => return Ok(Prepared::Query(physical_plan(state, plan).await?, state.task_ctx())),
        };
        outcome.map(Prepared::Ran)
    }

    async fn copy(&self, state: &SessionState, copy: CopyTo) -> Result<u64> {
        let has_model = copy.input.schema().fields().iter().any(|field| is_model(field.data_type()));
        let target = copy.output_url.clone();
        let rows = copy::run(state, copy, &Stores::of(&self.ctx), &self.monitor.watch()).await?;
        let mut saved = self.saved_models.lock();
        saved.retain(|earlier| *earlier != target);
        saved.extend(has_model.then_some(target));
        Ok(rows)
    }
}

fn only_row(batches: &[RecordBatch]) -> Result<&RecordBatch> {
    let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
    let row = batches.iter().find(|batch| rows == 1 && batch.num_rows() == 1 && batch.num_columns() == 1);
    row.ok_or_else(|| exec_datafusion_err!("a variable takes exactly one value"))
}
