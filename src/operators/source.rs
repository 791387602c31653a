//! Gives a stream to one of DataFusion's operators as its input.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use parking_lot::Mutex;

use super::operator::{Batches, Plan, with_schema};

/// A node of one partition that gives `batches`, once. They must have the columns and order of `rows`.
pub fn source(rows: &EquivalenceProperties, batches: Batches) -> Plan {
    let empty = EmptyExec::new(Arc::clone(rows.schema()));
    let properties = empty.properties().as_ref().clone().with_eq_properties(rows.clone());
    Arc::new(Source { properties: Arc::new(properties), batches: Mutex::new(Some(batches)) })
}

struct Source {
    properties: Arc<PlanProperties>,
    batches: Mutex<Option<Batches>>,
}

impl ExecutionPlan for Source {
    fn name(&self) -> &str {
        "Source"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        match self.batches.lock().take() {
            Some(batches) => Ok(with_schema(self.schema(), batches)),
            None => internal_err!("a stream was read twice"),
        }
    }
}

impl DisplayAs for Source {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}
