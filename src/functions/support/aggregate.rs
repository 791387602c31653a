//! The DataFusion glue that every aggregate shares: update, state, merge and evaluate.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, UInt64Type};
use datafusion::common::{Result, exec_datafusion_err, exec_err, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, Signature};
use datafusion::scalar::ScalarValue;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::binding::Bind;
use super::doc::FunctionDoc;
use super::runtime::{Runtime, named};
use super::scalar::any_arguments;

/// One group's rows so far.
pub trait Aggregation: Send + Sync + Sized + 'static {
    fn new(query: &Query) -> Self;
    fn update(&mut self, query: &Query, args: &[ArrayRef]) -> Result<()>;
    /// Does the work that is better done in each partition than after the merge.
    fn end_partition(&mut self) {}
    /// Comes before [`Self::save`].
    fn leave_process(&mut self, _: &Query) -> Result<()> {
        Ok(())
    }
    fn merge(&mut self, other: Self) -> Result<()>;
    fn finish(&mut self, query: &Query) -> Result<ScalarValue>;
    /// The memory in use that has not been reserved from the pool already.
    fn unreserved_bytes(&self) -> usize;
    /// Whether [`Self::save`] is cheap.
    fn is_small(&self) -> bool;
    fn save(&self) -> Result<Vec<u8>>;
    fn load(query: &Query, saved: &[u8]) -> Result<Self>;
}

#[derive(Debug)]
pub struct AggregateFunction {
    pub doc: &'static FunctionDoc,
    pub bind: Bind,
    pub returns: fn() -> DataType,
    pub accumulator: fn(Arc<Query>) -> Box<dyn Accumulator>,
    /// Whether more rows may follow a result, as they do in a window.
    pub works_in_windows: bool,
}

pub fn accumulator<A: Aggregation>(query: Arc<Query>) -> Box<dyn Accumulator> {
    Box::new(Group::<A> { state: A::new(&query), query, peak_bytes: 0 })
}

/// What the groups and partitions of one call share.
pub struct Query {
    pub runtime: Arc<Runtime>,
    pub name: &'static str,
    /// Set by a function whose state's type serves several functions, to say which this is.
    pub variant: OnceLock<&'static (dyn std::any::Any + Send + Sync)>,
    /// Large states wait here between partitions, and only a handle goes through Arrow. They are
    /// freed with the plan. `None` outside a bound plan, where the merge may be in another process.
    held_states: Option<Mutex<HashMap<u64, Box<dyn std::any::Any + Send + Sync>>>>,
    handles: AtomicU64,
    warnings: AtomicUsize,
}

impl Query {
    pub fn new(name: &'static str, runtime: &Arc<Runtime>, holds_states: bool) -> Self {
        let (variant, handles, warnings) = Default::default();
        Self {
            runtime: Arc::clone(runtime),
            name,
            variant,
            held_states: holds_states.then(Mutex::default),
            handles,
            warnings,
        }
    }

    /// Warns of the first few groups only.
    pub fn warn(&self, message: &str) {
        const SHOWN: usize = 3;
        match self.warnings.fetch_add(1, Ordering::Relaxed) {
            earlier if earlier < SHOWN || self.held_states.is_none() => {
                self.runtime.monitor.warn(&format!("{}: {message}", self.name))
            }
            SHOWN => self
                .runtime
                .monitor
                .warn(&format!("{}: more groups have warnings, which are not shown", self.name)),
            _ => {}
        }
    }
}

struct Group<A> {
    state: A,
    query: Arc<Query>,
    /// DataFusion reserves every rise in `size` and returns no fall, so `size` reports the peak.
    peak_bytes: usize,
}

impl<A> fmt::Debug for Group<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.query.name)
    }
}

impl<A: Aggregation> Group<A> {
    fn receive(&self, saved: Option<&[u8]>, handle: Option<u64>) -> Result<Option<A>> {
        let Some(handle) = handle else {
            return saved.map(|saved| A::load(&self.query, saved)).transpose();
        };
        let held_states = self
            .query
            .held_states
            .as_ref()
            .and_then(|held_states| held_states.lock().remove(&handle)?.downcast().ok());
        held_states
            .map(|state| Some(*state))
            .ok_or_else(|| exec_datafusion_err!("a partition's rows are no longer here"))
    }
}

impl<A: Aggregation> Accumulator for Group<A> {
    fn update_batch(&mut self, args: &[ArrayRef]) -> Result<()> {
        if args.first().is_none_or(|first| first.is_empty()) {
            return Ok(());
        }
        self.state.update(&self.query, args).map_err(named(self.query.name))?;
        self.peak_bytes = self.peak_bytes.max(self.state.unreserved_bytes());
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let (saved, handle) = match &self.query.held_states {
            Some(held_states) if !self.state.is_small() => {
                self.state.end_partition();
                let handle = self.query.handles.fetch_add(1, Ordering::Relaxed);
                held_states
                    .lock()
                    .insert(handle, Box::new(std::mem::replace(&mut self.state, A::new(&self.query))));
                (None, Some(handle))
            }
            _ => {
                let saved = self.state.leave_process(&self.query).and_then(|()| self.state.save());
                (Some(saved.map_err(named(self.query.name))?), None)
            }
        };
        Ok(vec![ScalarValue::LargeBinary(saved), ScalarValue::UInt64(handle)])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        let [saved, handles] = states else {
            return exec_err!("{}: a state has two fields", self.query.name);
        };
        for (saved, handle) in saved.as_binary::<i64>().iter().zip(handles.as_primitive::<UInt64Type>()) {
            let other = self.receive(saved, handle);
            let merged = other.and_then(|other| other.map_or(Ok(()), |other| self.state.merge(other)));
            merged.map_err(named(self.query.name))?;
        }
        self.peak_bytes = self.peak_bytes.max(self.state.unreserved_bytes());
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.state.finish(&self.query).map_err(named(self.query.name))
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.peak_bytes
    }
}

pub struct AggregateAdapter {
    pub function: &'static AggregateFunction,
    pub query: Arc<Query>,
    signature: Signature,
}

impl AggregateAdapter {
    pub fn new(function: &'static AggregateFunction, runtime: &Arc<Runtime>) -> Self {
        Self::with_states(function, runtime, false)
    }

    /// A copy for one plan, whose partitions can hand their states over without a copy.
    pub fn for_one_plan(&self) -> Self {
        Self::with_states(self.function, &self.query.runtime, true)
    }

    fn with_states(function: &'static AggregateFunction, runtime: &Arc<Runtime>, holds_states: bool) -> Self {
        let query = Query::new(function.doc.name, runtime, holds_states);
        Self { function, query: Arc::new(query), signature: any_arguments() }
    }
}

impl fmt::Debug for AggregateAdapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl PartialEq for AggregateAdapter {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for AggregateAdapter {}

impl Hash for AggregateAdapter {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

impl AggregateUDFImpl for AggregateAdapter {
    fn name(&self) -> &str {
        self.function.doc.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok((self.function.returns)())
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if args.is_distinct {
            return plan_err!(
                "{}: DISTINCT is not supported; use SELECT DISTINCT in a subquery",
                self.name()
            );
        }
        Ok((self.function.accumulator)(Arc::clone(&self.query)))
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field =
            |name, data_type| Arc::new(Field::new(format_state_name(args.name, name), data_type, true));
        Ok(vec![field("saved", DataType::LargeBinary), field("ticket", DataType::UInt64)])
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}
