//! The steps of a shared training that run on a worker.

use std::sync::Arc;

use ctrsql_learn::logreg::distributed::{BroadcastId, ReductionRequest, Shard, fit_sample};
use ctrsql_learn::rows::RowStore;
use ctrsql_learn::sample;
use datafusion::arrow::buffer::Buffer;
use datafusion::common::{Result, internal_datafusion_err};
use serde::{Deserialize, Serialize};

use super::job_state::JobState;
use crate::engine::encode_column;
use crate::error::sql_error;
use crate::functions::remote::{Unfinished, read_rows, write_rows};
use crate::storage::Extent;
use crate::values::{Payload, join_sections, to_json};

#[derive(Clone, Serialize, Deserialize)]
pub struct ShardRequest {
    /// The index of the model among those that are trained together.
    pub fit: usize,
    pub rows: Vec<Extent>,
    pub step: Step,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Step {
    /// Returns this shard's part of a reduction. `sent` lists the files of the vectors that were broadcast.
    Reduce { size: u32, request: ReductionRequest, sent: Vec<(BroadcastId, Extent)> },
    /// Writes a sample of the shard to the stage, and returns its extents.
    Sample { share: f64 },
    /// Fits a sample to choose `l2`, and returns the result as numbers.
    FitSample { unfinished: Extent },
    /// Fits the whole model on this worker, and returns it as a column.
    FitOnOneWorker { unfinished: Extent },
}

/// The first section of a response.
#[derive(Serialize, Deserialize)]
pub struct ResponseHeader {
    pub fit: usize,
    pub has_read_rows: bool,
}

pub fn numbers(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&number| f64::from_le_bytes(number)).collect()
}

impl ShardRequest {
    pub fn run(&self, job: &JobState) -> Result<Vec<u8>> {
        let (runtime, mut has_read_rows) = (&job.runtime, false);
        let mut read = || {
            let mut rows = RowStore::new(runtime.host());
            has_read_rows = true;
            read_rows(&self.rows, &mut rows).map(|()| rows)
        };
        let open = |file: &Extent| {
            let unfinished = Unfinished::open(&Payload(Buffer::from_vec(file.read()?)), runtime)?;
            unfinished.ok_or_else(|| internal_datafusion_err!("the model is finished already"))
        };
        let response = match &self.step {
            Step::Reduce { size, request, sent } => {
                let cached = Arc::clone(job.shards.lock().entry(self.rows.clone()).or_default());
                let mut cached = cached.lock();
                let mut shard =
                    cached.take().map_or_else(|| read().map(|rows| Shard::new(rows, *size)), Ok)?;
                let fetch = |wanted| {
                    let (_, file) = sent
                        .iter()
                        .find(|(name, _)| *name == wanted)
                        .ok_or(ctrsql_learn::Error::Cancelled)?;
                    Ok(numbers(
                        &file.read().map_err(|error| ctrsql_learn::Error::Refused(error.to_string()))?,
                    ))
                };
                let answer = runtime.in_parallel(|| shard.answer(request, &fetch).map_err(sql_error))?;
                *cached = Some(shard);
                bytemuck::cast_slice(&answer).to_vec()
            }
            Step::Sample { share } => {
                let mut rows = read()?;
                let mut sample = runtime.in_parallel(|| sample(&mut rows, *share).map_err(sql_error))?;
                to_json(&write_rows(&mut sample, &job.folder, 1)?).into_bytes()
            }
            Step::FitSample { unfinished } => {
                let (unfinished, rows) = (open(unfinished)?, read()?);
                let (logreg, size) = unfinished.learner()?;
                let fitted = runtime.in_parallel(|| fit_sample(logreg, rows, size).map_err(sql_error))?;
                bytemuck::cast_slice(&fitted.to_numbers()).to_vec()
            }
            Step::FitOnOneWorker { unfinished } => encode_column(open(unfinished)?.fit_here()?.to_array()?)?,
        };
        Ok(join_sections(
            Vec::new(),
            &[to_json(&ResponseHeader { fit: self.fit, has_read_rows }).as_bytes(), &response],
        ))
    }
}
