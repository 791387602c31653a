//! A plan node that has the properties of one of DataFusion's, and computes its rows in another way.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, OrderingRequirements, PhysicalExpr};
use datafusion::physical_plan::coop::{CooperativeExec, make_cooperative};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricBuilder, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildStats, ChildrenPropertiesMode, DisplayAs, DisplayFormatType, ExecutionPlan,
    InputDistributionRequirements, PlanProperties, ReplaceChildrenOptions, StatisticsArgs,
};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

pub type Plan = Arc<dyn ExecutionPlan>;
pub type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The work of one partition.
#[derive(Clone)]
pub struct Task {
    /// DataFusion's node, with the operator's inputs.
    pub template: Plan,
    pub partition: usize,
    pub context: Arc<TaskContext>,
    pub metrics: ExecutionPlanMetricsSet,
}

impl Task {
    /// This partition of input number `index`.
    pub fn input(&self, index: usize) -> Result<Batches> {
        Ok(self.template.children()[index].execute(self.partition, Arc::clone(&self.context))?.boxed())
    }

    pub fn batch_size(&self) -> usize {
        self.context.session_config().batch_size()
    }
}

type Run<Shared> = dyn Fn(Task, &Shared) -> Result<Batches> + Send + Sync;

/// `Shared` is state that the partitions share. It starts anew with each execution of the plan.
pub struct Operator<Shared = ()> {
    name: &'static str,
    template: Plan,
    /// In place of the template's.
    properties: Option<Arc<PlanProperties>>,
    /// Whether it needs the template's order of input, and gives the template's order of output.
    is_ordered: bool,
    run: Arc<Run<Shared>>,
    shared: Shared,
    metrics: ExecutionPlanMetricsSet,
}

impl<Shared: Default + Send + Sync + 'static> Operator<Shared> {
    pub fn plan(
        name: &'static str,
        template: Plan,
        run: impl Fn(Task, &Shared) -> Result<Batches> + Send + Sync + 'static,
    ) -> Plan {
        Arc::new(Self::new(name, template, Arc::new(run)))
    }

    /// A node that takes its rows in any order, and gives them in any order.
    pub fn unordered(
        name: &'static str,
        template: Plan,
        run: impl Fn(Task, &Shared) -> Result<Batches> + Send + Sync + 'static,
    ) -> Plan {
        Arc::new(Self::new(name, template, Arc::new(run)).without_order())
    }

    fn without_order(self) -> Self {
        let like = self.template.properties();
        let unordered = EquivalenceProperties::new(self.template.schema());
        let properties =
            PlanProperties::new(unordered, like.partitioning.clone(), like.emission_type, like.boundedness);
        Self { is_ordered: false, properties: Some(Arc::new(properties)), ..self }
    }

    fn new(name: &'static str, template: Plan, run: Arc<Run<Shared>>) -> Self {
        let metrics = ExecutionPlanMetricsSet::new();
        Self { name, template, properties: None, is_ordered: true, run, shared: Shared::default(), metrics }
    }

    fn with_template(&self, template: Plan) -> Plan {
        let properties = self.properties.clone();
        let operator = Self { properties, ..Self::new(self.name, template, Arc::clone(&self.run)) };
        Arc::new(if self.is_ordered { operator } else { operator.without_order() })
    }
}

/// A node that passes each partition of `input` through `map`, and has the order and partitioning of `like`.
pub fn map_partitions(
    name: &'static str,
    input: Plan,
    like: &dyn ExecutionPlan,
    map: impl Fn(Batches) -> Result<Batches> + Send + Sync + 'static,
) -> Plan {
    let run: Arc<Run<()>> = Arc::new(move |task, ()| map(task.input(0)?));
    let operator = Operator::new(name, Arc::new(CooperativeExec::new(input)), run);
    Arc::new(Operator { properties: Some(Arc::clone(like.properties())), ..operator })
}

/// Batches that are known only once `start` has run.
pub fn deferred(start: impl Future<Output = Result<Batches>> + Send + 'static) -> Batches {
    futures::stream::once(start).try_flatten().boxed()
}

pub fn with_schema(schema: SchemaRef, batches: Batches) -> SendableRecordBatchStream {
    make_cooperative(Box::pin(RecordBatchStreamAdapter::new(schema, batches.fuse())))
}

impl<Shared: Default + Send + Sync + 'static> ExecutionPlan for Operator<Shared> {
    fn name(&self) -> &str {
        self.name
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.properties.as_ref().unwrap_or(self.template.properties())
    }

    fn children(&self) -> Vec<&Plan> {
        self.template.children()
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        self.template.input_distribution_requirements()
    }

    /// Only the template's first choice. A window's second choice leaves its partitions mixed.
    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        let choices = self.template.required_input_ordering().into_iter();
        choices
            .map(|choices| {
                choices
                    .filter(|_| self.is_ordered)
                    .map(|choices| OrderingRequirements::new(choices.into_single()))
            })
            .collect()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.template.apply_expressions(visit)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let options = ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute);
        let template = Arc::clone(&self.template).replace_children(children, options)?;
        Ok(self.with_template(template))
    }

    fn reset_state(self: Arc<Self>) -> Result<Plan> {
        Ok(self.with_template(Arc::clone(&self.template).reset_state()?))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let rows = MetricBuilder::new(&self.metrics).output_rows(partition);
        let task =
            Task { template: Arc::clone(&self.template), partition, context, metrics: self.metrics.clone() };
        let batches = (self.run)(task, &self.shared)?.inspect_ok(move |batch| rows.add(batch.num_rows()));
        Ok(with_schema(self.schema(), batches.boxed()))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        self.template.child_stats_requests(partition)
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        self.template.statistics_from_inputs(inputs, args)
    }
}

impl<Shared> DisplayAs for Operator<Shared> {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            write!(f, "{} as ", self.name)?;
        }
        self.template.fmt_as(format, f)
    }
}

impl<Shared> fmt::Debug for Operator<Shared> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple(self.name).field(&self.template).finish()
    }
}
