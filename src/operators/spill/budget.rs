//! The memory that one partition of an operator may hold.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryReservation, UnboundedMemoryPool,
};
use datafusion::physical_plan::ExecutionPlanProperties;
use futures::StreamExt;
use futures::stream::{self, BoxStream};

use crate::operators::operator::Task;

/// An operator's partitions hold at most one in this many bytes of the limit, so that the next operator has room.
const LIMIT_DIVISOR: usize = 2;

pub struct Budget {
    reservation: MemoryReservation,
    pub cap: usize,
}

impl Budget {
    /// `consumer` names the work in an error, as in "a join".
    pub fn new(task: &Task, consumer: &str) -> Self {
        let pool = task.context.memory_pool();
        let limit = if let MemoryLimit::Finite(limit) = pool.memory_limit() { limit } else { usize::MAX };
        let reservation = MemoryConsumer::new(consumer).with_can_spill(true).register(pool);
        Self {
            reservation,
            cap: limit / LIMIT_DIVISOR / task.template.output_partitioning().partition_count().max(1),
        }
    }

    /// Sets the reservation to `bytes`, unless the caller must spill.
    pub fn allows(&self, bytes: usize) -> bool {
        bytes <= self.cap && self.reservation.try_resize(bytes).is_ok()
    }

    /// Sets the reservation to `bytes` past the cap, for what cannot spill. It fails at the memory limit.
    pub fn require(&self, bytes: usize) -> Result<()> {
        self.reservation.try_resize(bytes)
    }

    pub fn reserved(&self) -> usize {
        self.reservation.size()
    }

    pub fn free(&self) {
        self.reservation.free();
    }

    /// Keeps the reservation until `items` ends or is dropped.
    pub fn hold_for<T: Send + 'static>(self, items: BoxStream<'static, T>) -> BoxStream<'static, T> {
        let next = |(mut items, budget): (BoxStream<'static, T>, Self)| async move {
            items.next().await.map(|item| (item, (items, budget)))
        };
        stream::unfold((items, self), next).fuse().boxed()
    }
}

/// A context for one of DataFusion's operators whose memory a [`Budget`] has already reserved.
pub fn unaccounted(context: &TaskContext) -> Arc<TaskContext> {
    let mut runtime = context.runtime_env().as_ref().clone();
    runtime.memory_pool = Arc::new(UnboundedMemoryPool::default());
    Arc::new(TaskContext::new(
        context.task_id(),
        context.session_id(),
        context.session_config().clone(),
        Default::default(),
        Default::default(),
        Default::default(),
        Default::default(),
        Arc::new(runtime),
    ))
}
