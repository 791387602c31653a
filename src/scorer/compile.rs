//! Turns a logical plan into steps, and computes the parts that do not depend on `request`.

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::utils::memory::get_record_batch_memory_size;
use datafusion::common::{DFSchema, JoinType, NullEquality, Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, ExprSchemable, Join, LogicalPlan, Subquery, lit};
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{Optimizer, OptimizerRule};
use datafusion::physical_expr::create_physical_expr;
use datafusion::physical_plan::collect;
use futures::future::BoxFuture;

use super::clock;
use super::dry_run::model_rows;
use super::lookup::{Index, JoinKind, Lookup};
use super::per_row_plan::PerRowPlan;
use super::request::{is_request, reads_request};
use super::row_by_row::check_row_by_row;
use super::rows::{Expression, batch_of, evaluate_all, nullable};
use super::step::{Action, Input, Step};
use crate::dialect::plans::any_node;
use crate::dialect::upstream::printed_subqueries;
use crate::engine::Engine;
use crate::values::is_fitted;

pub struct Compiler<'a> {
    engine: &'a Engine,
    state: SessionState,
    tables: MemoryReservation,
    /// Whether the query as written works row by row. A subquery can then become any steps, even ones that read
    /// `request` twice, and those are run on each row alone.
    is_row_by_row: bool,
    has_slow_step: bool,
    held_values: usize,
    steps: usize,
    deepest_expression: usize,
}

impl<'a> Compiler<'a> {
    pub fn new(engine: &'a Engine) -> Self {
        let state = engine.context().state();
        let tables =
            MemoryConsumer::new("tables of the served query").register(&state.runtime_env().memory_pool);
        Self {
            engine,
            state,
            tables,
            is_row_by_row: false,
            has_slow_step: false,
            held_values: 0,
            steps: 0,
            deepest_expression: 0,
        }
    }

    /// The stack that running the steps may take.
    pub fn stack_bytes(&self) -> usize {
        (256 << 10) + (16 << 10) * (self.steps + self.deepest_expression)
    }

    /// The memory of the computed tables.
    pub fn finish(self) -> MemoryReservation {
        self.tables
    }

    pub async fn query(&mut self, plan: LogicalPlan) -> Result<Step> {
        self.is_row_by_row =
            !any_node(&plan, |step| Ok(reads_request(step)? && check_row_by_row(step).is_err()))?;
        let plan = self.optimize(plan)?;
        Ok(*self.requested(&plan).await?)
    }

    fn optimize(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let plan = clock::keep_running(plan)?;
        let mut rules = self.state.optimizers().to_vec();
        // A filter that reads the clock must not sink into a side that is computed once.
        rules.retain(|rule| !plan.transformed || rule.name() != PushDownFilter::new().name());
        let plan =
            self.state.analyzer().execute_and_check(plan.data, self.state.config_options(), |_, _| {})?;
        Optimizer::with_rules(rules).optimize(plan, &self.state, |_, _| {})
    }

    fn input<'b>(&'b mut self, plan: &'b LogicalPlan) -> BoxFuture<'b, Result<Input>> {
        Box::pin(async move {
            if !reads_request(plan)? {
                return self.compute(plan).await.map(Input::Fixed);
            }
            if !self.is_row_by_row {
                check_row_by_row(plan)?;
            }
            let plan = self.hold_subqueries(plan).await?;
            self.steps += 1;
            let step = match self.compiled_step(&plan).await? {
                Some(step) => step,
                None => self.per_row_step(plan).await?,
            };
            Ok(Input::Requested(step))
        })
    }

    async fn requested(&mut self, plan: &LogicalPlan) -> Result<Box<Step>> {
        match self.input(plan).await? {
            Input::Requested(step) => Ok(Box::new(step)),
            Input::Fixed(_) => {
                plan_err!("the served query does not read the table request; add it after FROM")
            }
        }
    }

    async fn compute(&self, plan: &LogicalPlan) -> Result<RecordBatch> {
        let schema = nullable(plan.schema().as_arrow());
        let mut batches = Vec::new();
        for batch in collect(
            printed_subqueries::physical_plan(&self.state, plan.clone()).await?,
            self.state.task_ctx(),
        )
        .await?
        {
            batches.push(batch_of(&schema, batch.columns().to_vec(), batch.num_rows())?);
        }
        let table = concat_batches(&schema, &batches)?;
        self.tables.try_grow(get_record_batch_memory_size(&table))?;
        for (field, column) in schema.fields().iter().zip(table.columns()) {
            if is_fitted(field.data_type()) && column.null_count() == column.len() {
                return plan_err!(
                    "the column {} holds no model or encoder: its table is empty, or it is NULL; \
                     fit one on some rows",
                    field.name()
                );
            }
        }
        Ok(table)
    }

    /// Puts its value in place of each scalar subquery of this one step.
    async fn hold_subqueries(&mut self, plan: &LogicalPlan) -> Result<LogicalPlan> {
        let mut plan = plan.clone();
        for subquery in scalar_subqueries(&plan)? {
            let rows = self.compute(&subquery.subquery).await?;
            self.held_values += 1;
            let held = printed_subqueries::constant_function(
                format!("held_value_{}", self.held_values),
                printed_subqueries::only_value(&rows)?,
            );
            plan = printed_subqueries::replace_expr(
                plan,
                &Expr::ScalarSubquery(subquery),
                &held.call(vec![lit(true)]),
            )?;
        }
        Ok(plan)
    }

    /// `None` if the step has no compiled form.
    async fn compiled_step(&mut self, plan: &LogicalPlan) -> Result<Option<Step>> {
        let schema = nullable(plan.schema().as_arrow());
        let mut model_calls = Vec::new();
        let action = match plan {
            LogicalPlan::TableScan(scan) if is_request(plan) => Action::Request(
                scan.projection.clone().unwrap_or_else(|| (0..schema.fields().len()).collect()),
            ),
            LogicalPlan::SubqueryAlias(alias) => return Ok(Some(*self.requested(&alias.input).await?)),
            LogicalPlan::Projection(projection) => {
                let compiled =
                    self.expressions(&projection.expr, projection.input.schema(), &mut model_calls);
                let Some(expressions) = compiled else { return Ok(None) };
                Action::Project(self.requested(&projection.input).await?, expressions)
            }
            LogicalPlan::Filter(filter) => {
                let compiled = self.expression(&filter.predicate, filter.input.schema(), &mut model_calls);
                let Some(condition) = compiled else { return Ok(None) };
                Action::Filter(self.requested(&filter.input).await?, condition)
            }
            LogicalPlan::Join(join) => match self.join(join, &mut model_calls).await? {
                Some(action) => action,
                None => return Ok(None),
            },
            _ => return Ok(None),
        };
        Ok(Some(Step { schema, action, model_calls }))
    }

    async fn per_row_step(&mut self, plan: LogicalPlan) -> Result<Step> {
        let mut inputs = Vec::new();
        for input in plan.inputs() {
            inputs.push(self.input(input).await?);
        }
        let (schema, name) = (nullable(plan.schema().as_arrow()), plan.display().to_string());
        let per_row =
            PerRowPlan::new(plan, inputs.iter().map(Input::empty).collect(), self.state.clone()).await?;
        if !std::mem::replace(&mut self.has_slow_step, true) {
            self.engine.monitor().warn(&format!(
                "the served query has a step ({}) that is planned anew for each row, which is slow",
                name.split(':').next().unwrap_or_default()
            ));
        }
        Ok(Step { schema, action: Action::PerRow(inputs, Box::new(per_row)), model_calls: Vec::new() })
    }

    async fn join(&mut self, join: &Join, model_calls: &mut Vec<Expression>) -> Result<Option<Action>> {
        let is_on_left = reads_request(&join.right)?;
        if is_on_left && reads_request(&join.left)? {
            return Ok(None);
        }
        let (left_keys, right_keys): (Vec<Expr>, Vec<Expr>) = join.on.iter().cloned().unzip();
        let (ours, our_keys, theirs, their_keys, join_type) = match is_on_left {
            true => (&join.right, right_keys, &join.left, left_keys, join.join_type.swap()),
            false => (&join.left, left_keys, &join.right, right_keys, join.join_type),
        };
        let kind = match join_type {
            JoinType::Inner => JoinKind::Inner,
            JoinType::Left => JoinKind::Outer,
            JoinType::LeftSemi => JoinKind::Semi,
            JoinType::LeftAnti if !join.null_aware => JoinKind::Anti,
            _ => return Ok(None),
        };
        for (our_key, their_key) in our_keys.iter().zip(&their_keys) {
            let data_type = our_key.get_type(ours.schema())?;
            // An index compares bytes, by which 0.0 is not -0.0.
            let is_indexable = !data_type.is_floating()
                && !their_key.is_volatile()
                && data_type == their_key.get_type(theirs.schema())?
                && RowConverter::supports_fields(&[SortField::new(data_type)]);
            if !is_indexable {
                return Ok(None);
            }
        }
        let paired = join.left.schema().join(join.right.schema())?;
        let (Some(keys), Some(table_keys), Some(mut condition)) = (
            self.expressions(&our_keys, ours.schema(), &mut Vec::new()),
            self.expressions(&their_keys, theirs.schema(), &mut Vec::new()),
            self.expressions(join.filter.as_slice(), &paired, model_calls),
        ) else {
            return Ok(None);
        };

        let table = self.compute(theirs).await?;
        let null_matches_null = join.null_equality == NullEquality::NullEqualsNull;
        let index = match keys.is_empty() {
            true => None,
            false => Some(Index::new(&evaluate_all(&table_keys, &table)?, null_matches_null)?),
        };
        self.tables.try_grow(index.as_ref().map_or(0, Index::bytes))?;
        let lookup = Lookup {
            model_rows: model_rows(&table)?,
            table,
            is_on_left,
            kind,
            index,
            keys,
            key_names: our_keys.iter().map(Expr::to_string).collect(),
            condition: condition.pop(),
            paired_schema: nullable(paired.as_arrow()),
        };
        if lookup.gives_columns()
            && lookup.condition.is_none()
            && lookup.index.as_ref().is_some_and(Index::has_repeats)
        {
            let names: Vec<_> = their_keys.iter().map(|key| key.human_display().to_string()).collect();
            self.engine.monitor().warn(&format!(
                "a joined table has several rows with one {}; a request row that matches several is refused",
                names.join(" and ")
            ));
        }
        Ok(Some(Action::Join(self.requested(ours).await?, Box::new(lookup))))
    }

    fn expressions(
        &mut self,
        exprs: &[Expr],
        schema: &DFSchema,
        model_calls: &mut Vec<Expression>,
    ) -> Option<Vec<Expression>> {
        exprs.iter().map(|expr| self.expression(expr, schema, model_calls)).collect()
    }

    /// `None` for an expression that only a whole plan can run.
    fn expression(
        &mut self,
        expr: &Expr,
        schema: &DFSchema,
        model_calls: &mut Vec<Expression>,
    ) -> Option<Expression> {
        self.deepest_expression = self.deepest_expression.max(depth(expr));
        let context = PhysicalPlanningContext::default();
        let compile =
            |expr: &Expr| create_physical_expr(expr, schema, self.state.execution_props(), &context);
        let is_model =
            |argument: &Expr| argument.get_type(schema).is_ok_and(|data_type| is_fitted(&data_type));
        let searched = expr.apply(|part| {
            match part {
                Expr::Lambda(_) => return Ok(TreeNodeRecursion::Jump),
                Expr::ScalarFunction(call) if call.func.as_async().is_some() => {
                    return Ok(TreeNodeRecursion::Stop);
                }
                Expr::ScalarFunction(call) if call.args.iter().any(is_model) => {
                    model_calls.push(compile(part)?)
                }
                _ => {}
            }
            Ok(TreeNodeRecursion::Continue)
        });
        searched.ok().filter(|ended| *ended != TreeNodeRecursion::Stop)?;
        compile(expr).ok()
    }
}

fn depth(expr: &Expr) -> usize {
    let mut deepest = 0;
    let _ = expr.apply_children(|child| {
        deepest = deepest.max(depth(child));
        Ok(TreeNodeRecursion::Continue)
    });
    deepest + 1
}

fn scalar_subqueries(plan: &LogicalPlan) -> Result<Vec<Subquery>> {
    let mut found = Vec::new();
    plan.apply_expressions(|expr| {
        expr.apply(|expr| {
            if let Expr::ScalarSubquery(subquery) = expr
                && subquery.outer_ref_columns.is_empty()
                && !found.contains(subquery)
            {
                found.push(subquery.clone());
            }
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    Ok(found)
}
