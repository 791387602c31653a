//! Encodes ctrsql's plan nodes and functions in Ballista's plans, and decodes them.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::{Result, exec_datafusion_err, exec_err, internal_datafusion_err, internal_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, HigherOrderUDF, ScalarUDF, WindowUDF};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};

use super::encoding_faults::FixedWindow;
use super::job_state::{JobState, JobStates};
use super::staged_value::StagedValue;
use super::work::{Work, from_json};
use super::work_exec::WorkExec;
use crate::dialect::asof;
use crate::dialect::upstream::overflow::sum;
use crate::dialect::upstream::{rewrites, sliding_frames};
use crate::functions::{remote, spark};
use crate::storage::Folder;
use crate::values::{Sections, join_sections, to_json};

/// No message of Ballista's own starts with a zero byte.
const SIGNATURE: &[u8] = b"\0ctrsql";
/// These aggregates have the names of DataFusion's, which a worker would otherwise run in their place.
const CHECKED_SUM: &[u8] = b"\0checked";
const SLIDING: &[u8] = b"\0sliding";
const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The largest encoded plan. Rows and models do not travel in messages, so it does not bound them.
pub const MAX_MESSAGE_BYTES: u32 = 256 << 20;
pub const NO_WORKERS: &str = "it has no workers";

/// The process that a codec runs in.
pub enum Role {
    /// With the folder of the job.
    Client(Folder),
    /// With a count of the workers' threads.
    Scheduler(JobStates, Box<dyn Fn() -> usize + Send + Sync>),
    Worker(Arc<JobStates>),
}

pub struct Codec {
    role: Role,
    ballista: BallistaPhysicalExtensionCodec,
}

impl Codec {
    pub fn new(role: Role) -> Self {
        Self { role, ballista: BallistaPhysicalExtensionCodec::default() }
    }

    /// The job's folder: the client's own, or the one that a step came with.
    fn folder<'a>(&'a self, came_with: Option<&'a Folder>) -> Result<&'a Folder> {
        match (&self.role, came_with) {
            (Role::Client(folder), _) | (_, Some(folder)) => Ok(folder),
            _ => internal_err!("a step belongs to no job"),
        }
    }

    fn job(&self, folder: &[u8]) -> Result<Arc<JobState>> {
        match &self.role {
            Role::Client(_) => internal_err!("the client was sent a plan"),
            Role::Scheduler(jobs, _) => Ok(jobs.uncached(from_json(folder)?)),
            Role::Worker(jobs) => Ok(jobs.get(from_json(folder)?)),
        }
    }

    fn encode_function(&self, function: &dyn Any, bytes: &mut Vec<u8>) -> Result<()> {
        if let Some(runtime) = remote::runtime_of(function) {
            bytes.extend(to_json(self.folder(runtime.stage.as_ref())?).as_bytes());
        }
        Ok(())
    }
}

fn encode_schema(schema: &Schema) -> Result<Vec<u8>> {
    Ok(StreamWriter::try_new(Vec::new(), schema)?.into_inner()?)
}

fn decode_schema(bytes: &[u8]) -> Result<SchemaRef> {
    Ok(StreamReader::try_new(bytes, None)?.schema())
}

fn unknown(name: &str) -> datafusion::common::DataFusionError {
    exec_datafusion_err!("it does not know the function {name}; run the same ctrsql on every machine")
}

impl PhysicalExtensionCodec for Codec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(mut sections) = bytes.strip_prefix(SIGNATURE).map(Sections) else {
            return self.ballista.try_decode(bytes, inputs, context, converter);
        };
        let version = String::from_utf8_lossy(sections.bytes()?);
        if version != VERSION {
            return exec_err!(
                "ctrsql {VERSION} was sent work by ctrsql {version}; run the same on every machine"
            );
        }
        let (job, mut work) = (self.job(sections.bytes()?)?, from_json(sections.bytes()?)?);
        if let Role::Scheduler(_, count_threads) = &self.role {
            match (count_threads(), &mut work) {
                // Ballista would wait for one without end.
                (0, _) => return exec_err!("{NO_WORKERS}; start one with `ctrsql worker`"),
                (count, Work::CountThreads { threads }) => *threads = count,
                _ => {}
            }
        }
        let input = inputs.first().ok_or_else(|| internal_datafusion_err!("a step has no input"))?;
        let mut step = WorkExec::new(work, decode_schema(sections.bytes()?)?, Arc::clone(input));
        step.job = Some(job);
        Ok(Arc::new(step))
    }

    fn try_encode(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(step) = plan.downcast_ref::<WorkExec>() else {
            return self.ballista.try_encode(plan, bytes, converter);
        };
        let (folder, work) =
            (to_json(self.folder(step.job.as_ref().map(|job| &job.folder))?), to_json(&step.work));
        let sections =
            [VERSION.as_bytes(), folder.as_bytes(), work.as_bytes(), &encode_schema(&step.schema)?];
        bytes.extend(join_sections(SIGNATURE.to_vec(), &sections));
        Ok(())
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        if let Some(mut sections) = bytes.strip_prefix(SIGNATURE).map(Sections) {
            let (file, schema) = (from_json(sections.bytes()?)?, decode_schema(sections.bytes()?)?);
            return Ok(Arc::new(StagedValue::new(name.to_owned(), file, schema, None).into()));
        }
        if let Some(function) =
            rewrites::scalar_function(name).or_else(|| spark::scalar(name).filter(|_| bytes.is_empty()))
        {
            return Ok(Arc::new(function));
        }
        let job = self.job(bytes).map_err(|_| unknown(name))?;
        remote::scalar(name, &job.runtime).map(Arc::new).ok_or_else(|| unknown(name))
    }

    fn try_encode_udf(&self, function: &ScalarUDF, bytes: &mut Vec<u8>) -> Result<()> {
        let function = function.inner().as_ref() as &dyn Any;
        if let Some(value) = function.downcast_ref::<StagedValue>() {
            let sections = [to_json(&value.file).into_bytes(), encode_schema(&value.schema)?];
            bytes.extend(join_sections(SIGNATURE.to_vec(), &[&sections[0], &sections[1]]));
        }
        self.encode_function(function, bytes)
    }

    fn try_decode_higher_order_function(&self, name: &str, _: &[u8]) -> Result<Arc<HigherOrderUDF>> {
        spark::higher_order(name).map(Arc::new).ok_or_else(|| unknown(name))
    }

    fn try_decode_udwf(&self, name: &str, bytes: &[u8]) -> Result<Arc<WindowUDF>> {
        if name == asof::LAST_WHERE {
            return Ok(asof::last_where());
        }
        let function = FixedWindow::named(name, bytes == [1]).ok_or_else(|| unknown(name))?;
        Ok(Arc::new(function.into()))
    }

    fn try_encode_udwf(&self, function: &WindowUDF, bytes: &mut Vec<u8>) -> Result<()> {
        let fixed = (function.inner().as_ref() as &dyn Any).downcast_ref::<FixedWindow>();
        bytes.extend(fixed.map(|fixed| u8::from(fixed.ignores_nulls)));
        Ok(())
    }

    fn try_decode_udaf(&self, name: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
        match bytes {
            CHECKED_SUM => return Ok(Arc::new(sum::function())),
            SLIDING => return sliding_frames::named(name).map(Arc::new).ok_or_else(|| unknown(name)),
            [] => return spark::aggregate(name).map(Arc::new).ok_or_else(|| unknown(name)),
            _ => {}
        }
        let job = self.job(bytes).map_err(|_| unknown(name))?;
        remote::aggregate(name, &job.runtime).map(Arc::new).ok_or_else(|| unknown(name))
    }

    fn try_encode_udaf(&self, function: &AggregateUDF, bytes: &mut Vec<u8>) -> Result<()> {
        if sum::is_checked(function) {
            bytes.extend(CHECKED_SUM);
        } else if sliding_frames::is_sliding(function) {
            bytes.extend(SLIDING);
        }
        self.encode_function(function.inner().as_ref(), bytes)
    }
}

impl fmt::Debug for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Codec").finish_non_exhaustive()
    }
}
