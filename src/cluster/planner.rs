//! Turns an optimised query into a plan that Ballista can run.
//!
//! Scalar subqueries and models that need several rounds cannot be part of one Ballista job. They are computed
//! first, by jobs of their own, and replaced by their results.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue, exec_err, plan_err};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableScan, TableType};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, execute_stream};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use futures::{FutureExt, TryStreamExt};

use super::ballista_faults::avoid_faults;
use super::client::Cluster;
use super::encoding_faults::make_encodable;
use super::remote_exec::RemoteExec;
use super::staged_value::StagedValue;
use super::training;
use super::work::{FileScan, Work};
use super::work_exec::WorkExec;
use crate::dialect::upstream::printed_subqueries::{constant_value, only_value, replace_expr};
use crate::engine::{CachedTable, RemoteBackend};
use crate::functions::remote::{Origin, PortableTable, SHARED_TRAINER, is_trainer, origin};
use crate::provider::{Planned, forward_scan};

/// A constant of more bytes than this goes through the stage, and not in the plan.
const MAX_INLINE_BYTES: usize = 64 << 10;
/// Fewer rows than this may come from the client without a warning.
const WARNING_ROWS: usize = 100_000;

#[derive(Debug)]
pub struct ClusterPlanner(pub Arc<Cluster>);

impl QueryPlanner for ClusterPlanner {
    fn create_physical_plan<'planner: 'future, 'plan: 'future, 'session: 'future, 'future>(
        &'planner self,
        plan: &'plan LogicalPlan,
        session: &'session dyn Session,
    ) -> Planned<'future> {
        self.plan(plan.clone(), session)
    }
}

impl ClusterPlanner {
    fn plan<'a>(&'a self, mut plan: LogicalPlan, session: &'a dyn Session) -> Planned<'a> {
        Box::pin(async move {
            match &mut plan {
                LogicalPlan::Explain(_) => {}
                LogicalPlan::Analyze(_) => {
                    return plan_err!("EXPLAIN ANALYZE cannot run on a cluster; use EXPLAIN");
                }
                LogicalPlan::Copy(copy) => copy.input = self.fetched(&copy.input, session).await?,
                LogicalPlan::Dml(write) => write.input = self.fetched(&write.input, session).await?,
                query => {
                    if self.needs_workers(query)? {
                        let plan = self.evaluate_subqueries(plan, session).await?;
                        let plan = self.train_models(plan, session).await?;
                        return Ok(
                            Arc::new(RemoteExec::new(&self.0, self.for_workers(plan, session).await?)) as _,
                        );
                    }
                }
            }
            DefaultPhysicalPlanner::default().create_physical_plan(&plan, session).await
        })
    }

    /// A scan that gives the client the rows of `plan`.
    async fn fetched(&self, plan: &LogicalPlan, session: &dyn Session) -> Result<Arc<LogicalPlan>> {
        scan_in_place_of(plan, self.plan(plan.clone(), session).await?).map(Arc::new)
    }

    /// Whether `plan` reads a table. It also warns about the functions that are not distributed.
    fn needs_workers(&self, plan: &LogicalPlan) -> Result<bool> {
        let (mut needs_workers, mut undistributed) = (false, Vec::new());
        plan.apply_with_subqueries(|step| {
            undistributed.extend(trainers(step).into_iter().filter(|name| name != SHARED_TRAINER));
            if let LogicalPlan::RecursiveQuery(_) = step {
                return plan_err!("WITH RECURSIVE cannot run on a cluster; run it without --cluster");
            }
            if let LogicalPlan::TableScan(scan) = step {
                match origin(&*source_as_provider(&scan.source)?) {
                    Origin::TableFunction(name) => self.0.monitor.warn(&format!(
                        "{name}: it runs on the client, and every row of its table is sent there; give it a sample of a large table"
                    )),
                    Origin::Fitted => {}
                    Origin::Other => needs_workers = true,
                }
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        undistributed.dedup();
        for name in undistributed.iter().filter(|_| needs_workers) {
            self.0
                .monitor
                .warn(&format!("{name}: it is not distributed, so each model is trained on one worker"));
        }
        Ok(needs_workers)
    }

    async fn evaluate_subqueries(&self, mut plan: LogicalPlan, session: &dyn Session) -> Result<LogicalPlan> {
        while let Some(expr) = first_constant(&plan)? {
            let value = match (&expr, constant_value(&expr)) {
                (Expr::ScalarSubquery(subquery), _) => self.value_of(&subquery.subquery, session).await?,
                (_, value) => value.cloned().unwrap_or(ScalarValue::Null),
            };
            let is_large = constant_value(&expr).is_some() || value.size() > MAX_INLINE_BYTES;
            let constant = if is_large {
                StagedValue::call(&value, &self.0.stage.0)?
            } else {
                Expr::Literal(value, None)
            };
            plan = replace_expr(plan, &expr, &constant)?;
        }
        Ok(plan)
    }

    async fn value_of(&self, subquery: &LogicalPlan, session: &dyn Session) -> Result<ScalarValue> {
        let mut batches = execute_stream(self.plan(subquery.clone(), session).await?, session.task_ctx())?;
        let mut rows = RecordBatch::new_empty(batches.schema());
        while let Some(batch) = batches.try_next().await? {
            match rows.num_rows() + batch.num_rows() {
                2.. => return exec_err!("Scalar subquery returned more than one row"),
                _ if batch.num_rows() == 1 => rows = batch,
                _ => {}
            }
        }
        only_value(&rows)
    }

    async fn train_models(&self, mut plan: LogicalPlan, session: &dyn Session) -> Result<LogicalPlan> {
        let trains = |step: &LogicalPlan| trainers(step).iter().any(|name| name == SHARED_TRAINER);
        // Outer steps are met first, so the last is innermost.
        while let [outer @ .., aggregate] = &steps(&plan, trains)?[..] {
            let (cluster, context) = (&self.0, session.task_ctx());
            let (collection, folder) =
                (self.for_workers(aggregate.clone(), session).await?, cluster.job_folder()?);
            let schema = collection.schema();
            let mut batches: Vec<_> =
                cluster.run(&folder, collection, session.config(), TryStreamExt::try_collect).await?;
            training::finish(cluster, &folder, &mut batches, &context).boxed().await?;
            let (models, _) =
                self.staged(MemorySourceConfig::try_new_exec(&[batches], schema, None)?, session).await?;
            let new = outer.iter().map(|_| None).chain([Some(scan_in_place_of(aggregate, models)?)]);
            plan = with_steps(plan, trains, new.collect())?;
        }
        Ok(plan)
    }

    /// Runs `plan` here, and gives a plan with which workers read its rows, and their count.
    async fn staged(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        session: &dyn Session,
    ) -> Result<(Arc<dyn ExecutionPlan>, usize)> {
        let schema = plan.schema();
        let part = self.0.store(plan, Arc::clone(&schema), session.task_ctx()).await?;
        let (columns, rows) = ((0..schema.fields().len()).collect(), part.rows);
        Ok((self.0.scan(&[part], &schema, columns, None, session.config())?, rows))
    }

    async fn for_workers(&self, plan: LogicalPlan, session: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        let is_local_scan = |step: &LogicalPlan| {
            let is_distributable = |table: Arc<dyn TableProvider>| {
                table.is::<PlanTable>() || table.is::<CachedTable>() || table.is::<ListingTable>()
            };
            matches!(step, LogicalPlan::TableScan(scan) if !source_as_provider(&scan.source).is_ok_and(is_distributable))
        };
        let mut sources = Vec::new();
        for step in steps(&plan, is_local_scan)? {
            if let LogicalPlan::TableScan(scan) = &step {
                sources.push(Some(scan_in_place_of(&step, self.source(scan, session).await?)?));
            }
        }
        let plan = make_encodable(with_steps(plan, is_local_scan, sources)?)?;
        let plan = DefaultPhysicalPlanner::default().create_physical_plan(&plan, session).await?;
        avoid_faults(&self.0, plan, &session.task_ctx()).await
    }

    async fn source(&self, scan: &TableScan, session: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        let provider = source_as_provider(&scan.source)?;
        let local = provider.scan(session, scan.projection.as_ref(), &scan.filters, scan.fetch).await?;
        if let Some(table) = PortableTable::of(&*provider, &scan.filters, session)? {
            let partitions = local.output_partitioning().partition_count();
            let scan = FileScan { table, projection: scan.projection.clone(), limit: scan.fetch, partitions };
            let assignments: Vec<usize> = (0..partitions).collect();
            return Ok(Arc::new(WorkExec::with_assignments(
                Work::Read(Box::new(scan)),
                local.schema(),
                &assignments,
            )?));
        }
        let (staged, rows) = self.staged(local, session).await?;
        if rows >= WARNING_ROWS && matches!(origin(&*provider), Origin::Other) {
            self.0.monitor.warn(&format!(
                "the {rows} rows of {} came from the client, since no worker can read them",
                scan.table_name
            ));
        }
        Ok(staged)
    }
}

fn trainers(step: &LogicalPlan) -> Vec<String> {
    let LogicalPlan::Aggregate(aggregate) = step else { return Vec::new() };
    let name = |expr: &Expr| match expr.clone().unalias_nested().data {
        Expr::AggregateFunction(call) if is_trainer(call.func.name()) => Some(call.func.name().to_owned()),
        _ => None,
    };
    aggregate.aggr_expr.iter().filter_map(name).collect()
}

/// The steps that are `wanted`, from the top down.
fn steps(plan: &LogicalPlan, wanted: impl Fn(&LogicalPlan) -> bool) -> Result<Vec<LogicalPlan>> {
    let mut found = Vec::new();
    plan.apply(|step| {
        found.extend(wanted(step).then(|| step.clone()));
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(found)
}

/// Replaces the steps that are `wanted`, from the top down, by those of `new` that are given.
fn with_steps(
    plan: LogicalPlan,
    wanted: impl Fn(&LogicalPlan) -> bool,
    new: Vec<Option<LogicalPlan>>,
) -> Result<LogicalPlan> {
    let mut new = new.into_iter();
    let swap = |step: LogicalPlan| {
        let replacement = wanted(&step).then(|| new.next().flatten()).flatten();
        Ok(replacement.map_or(Transformed::no(step), Transformed::yes))
    };
    plan.transform_down(swap).data()
}

/// The first model that the engine has already evaluated, or uncorrelated scalar subquery.
fn first_constant(plan: &LogicalPlan) -> Result<Option<Expr>> {
    let mut found = None;
    let mut look = |expr: &Expr| {
        let is_subquery =
            matches!(expr, Expr::ScalarSubquery(subquery) if subquery.outer_ref_columns.is_empty());
        found = (is_subquery || constant_value(expr).is_some()).then(|| expr.clone());
        Ok(if found.is_some() { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    };
    plan.apply(|step| step.apply_expressions(|expr| expr.apply(&mut look)))?;
    Ok(found)
}

/// A scan with the columns of `step`, whose rows are those of `rows`.
fn scan_in_place_of(step: &LogicalPlan, rows: Arc<dyn ExecutionPlan>) -> Result<LogicalPlan> {
    let mut scan =
        LogicalPlanBuilder::scan("ready", provider_as_source(Arc::new(PlanTable(rows))), None)?.build()?;
    if let LogicalPlan::TableScan(scan) = &mut scan {
        scan.projected_schema = Arc::clone(step.schema());
    }
    Ok(scan)
}

#[derive(Debug)]
struct PlanTable(Arc<dyn ExecutionPlan>);

impl PlanTable {
    fn plan_scan<'a>(
        &'a self,
        _: &'a dyn Session,
        _: Option<&'a Vec<usize>>,
        _: &'a [Expr],
        _: Option<usize>,
    ) -> Planned<'a> {
        Box::pin(std::future::ready(Ok(Arc::clone(&self.0))))
    }
}

impl TableProvider for PlanTable {
    /// Empty, since two columns of a step may have one name. The scan has the real columns.
    fn schema(&self) -> SchemaRef {
        Arc::new(Schema::empty())
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    forward_scan!();
}
