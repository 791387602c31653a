//! A trainer's aggregate on a cluster, whose rows go to the stage folder in place of a shuffle.
//!
//! Where a fit is to be shared among the workers, the aggregate gives an unfinished model, which says
//! where the rows are. The client finishes it before any other step of the query runs.

use std::io::{self, Read};
use std::sync::Arc;

use ctrsql_learn::learner::Trained;
use ctrsql_learn::logreg::Logreg;
use ctrsql_learn::random::Random;
use ctrsql_learn::rows::{Row, RowStore, rows_in};
use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_datafusion_err, internal_datafusion_err};
use datafusion::scalar::ScalarValue;

use super::aggregate::Training;
use super::logreg_train;
use crate::error::sql_error;
use crate::functions::support::aggregate::{Aggregation, Query};
use crate::functions::support::runtime::{Runtime, named};
use crate::storage::{Extent, Folder, unique_name};
use crate::values::{Payload, Sections, join_sections, to_json, unfinished_model, unfinished_state};

pub const SHARED_TRAINER: &str = "logreg_train";
/// Fewer rows than this travel in the aggregate's state, and are trained where they meet.
const FEW_BYTES: usize = 16 << 10;
/// A partition writes its rows out whenever it holds this many bytes.
const FILE_BYTES: usize = 32 << 20;
/// The rows of a file are dealt at random to this many extents, so that each shard can be a sample of the whole log.
const EXTENTS_PER_FILE: usize = 16;
/// About this much of a shared fit's rows is read back, to look for bad features.
const SCREENED_BYTES: u64 = 16 << 20;

fn failed(error: io::Error) -> datafusion::common::DataFusionError {
    exec_datafusion_err!("{error}")
}

/// Writes the rows as one file, and deals them at random to `extents` extents. Some may be empty.
pub fn write_rows(rows: &mut RowStore, folder: &Folder, extents: usize) -> Result<Vec<Extent>> {
    rows.seal();
    let mut writer = folder.create(&unique_name("rows")).map_err(failed)?;
    let (mut written, mut buffer, mut random) = (Vec::new(), Vec::new(), Random::new(0));
    let runs = rows.bytes() / (2 * FILE_BYTES) + 1;
    for pages in rows.pages().chunks(rows.pages().len().div_ceil(runs).max(1)) {
        let mut dealt = vec![(0, Vec::with_capacity(rows.bytes() / runs / extents / 3)); extents];
        for page in pages {
            let mut words = page.load(&mut buffer).map_err(sql_error)?;
            while !words.is_empty() {
                let (before, (count, own)) = (words, &mut dealt[random.below(extents)]);
                Row::take(&mut words);
                own.extend_from_slice(&before[..before.len() - words.len()]);
                *count += 1;
            }
        }
        for (count, words) in dealt {
            writer.write(bytemuck::cast_slice::<u32, u8>(&words)).map_err(failed)?;
            written.push(writer.cut(count));
        }
    }
    writer.finish().map_err(failed)?;
    Ok(written)
}

pub fn read_rows(extents: &[Extent], rows: &mut RowStore) -> Result<()> {
    let mut words = Vec::<u32>::new();
    for extent in extents.iter().filter(|extent| extent.rows > 0) {
        rows.check_cancelled().map_err(sql_error)?;
        words.resize(extent.len() as usize / size_of::<u32>(), 0);
        extent
            .open()
            .and_then(|mut reader| reader.read_exact(bytemuck::cast_slice_mut(&mut words)))
            .map_err(failed)?;
        rows_in(&words).try_for_each(|row| rows.push(row)).map_err(sql_error)?;
    }
    Ok(())
}

#[derive(Default)]
pub struct Staged {
    training: Training,
    extents: Vec<Extent>,
}

impl Staged {
    fn stage_rows(&mut self, query: &Query, least_bytes: usize) -> Result<()> {
        let (Some(rows), Some(folder)) = (self.training.rows(), &query.runtime.stage) else { return Ok(()) };
        if rows.bytes() >= least_bytes {
            let empty = rows.sibling();
            let extents = if query.name == SHARED_TRAINER { EXTENTS_PER_FILE } else { 1 };
            self.extents.extend(write_rows(&mut std::mem::replace(rows, empty), folder, extents)?);
        }
        Ok(())
    }

    fn screen(&mut self, query: &Query) -> Result<()> {
        let stride = self.extents.iter().map(Extent::len).sum::<u64>().div_ceil(SCREENED_BYTES).max(1);
        let sample: Vec<Extent> = self.extents.iter().step_by(stride as usize).cloned().collect();
        let mut rows = RowStore::new(query.runtime.host());
        read_rows(&sample, &mut rows)?;
        rows.seal();
        self.training.screen(&rows)
    }

    fn fit_here(&mut self, query: &Query) -> Result<ScalarValue> {
        self.training.rows().map_or(Ok(()), |rows| read_rows(&std::mem::take(&mut self.extents), rows))?;
        self.training.finish(query)
    }
}

impl Aggregation for Staged {
    fn new(_: &Query) -> Self {
        Self::default()
    }

    fn update(&mut self, query: &Query, args: &[ArrayRef]) -> Result<()> {
        self.training.update(query, args)?;
        self.stage_rows(query, FILE_BYTES)
    }

    fn leave_process(&mut self, query: &Query) -> Result<()> {
        self.stage_rows(query, FEW_BYTES)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.extents.extend(other.extents);
        self.training.merge(other.training)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        // A model of many classes is trained on one worker.
        let is_shared = query.name == SHARED_TRAINER && self.training.logreg().is_some();
        if is_shared {
            self.stage_rows(query, if self.extents.is_empty() { FEW_BYTES } else { 1 })?;
        }
        if !is_shared || self.extents.is_empty() {
            return self.fit_here(query);
        }
        self.training.check_classes()?;
        self.screen(query)?;
        unfinished_model(&self.save()?)
    }

    fn unreserved_bytes(&self) -> usize {
        self.training.unreserved_bytes()
    }

    fn is_small(&self) -> bool {
        self.training.is_small()
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(join_sections(Vec::new(), &[to_json(&self.extents).as_bytes(), &self.training.save()?]))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        Ok(Self { extents: sections.json()?, training: Training::load(query, sections.bytes()?)? })
    }
}

/// A logistic regression whose rows wait in the stage folder.
pub struct Unfinished {
    staged: Staged,
    query: Query,
}

impl Unfinished {
    /// `None` for a model that is finished.
    pub fn open(payload: &Payload, runtime: &Arc<Runtime>) -> Result<Option<Self>> {
        let query = Query::new(SHARED_TRAINER, runtime, false);
        logreg_train::METHOD.attach_to(&query);
        let staged = unfinished_state(&payload.0)?.map(|saved| Staged::load(&query, saved)).transpose()?;
        Ok(staged.map(|staged| Self { staged, query }))
    }

    pub fn extents(&self) -> &[Extent] {
        &self.staged.extents
    }

    /// Deals the extents to at most `count` shards in turn, so that each has a part of every file.
    pub fn shards(&self, count: usize) -> Vec<Vec<Extent>> {
        let extents = || self.extents().iter().filter(|extent| extent.rows > 0);
        let shard = |number| extents().skip(number).step_by(count).cloned().collect::<Vec<_>>();
        (0..count).map(shard).filter(|extents| !extents.is_empty()).collect()
    }

    /// With the size of its vectors.
    pub fn learner(&self) -> Result<(&Logreg, u32)> {
        self.staged
            .training
            .logreg()
            .ok_or_else(|| internal_datafusion_err!("an unfinished model has no learner"))
    }

    pub fn fit_here(mut self) -> Result<ScalarValue> {
        self.staged.fit_here(&self.query).map_err(named(SHARED_TRAINER))
    }

    pub fn into_model(self, trained: &Trained) -> Result<ScalarValue> {
        self.staged.training.model(&self.query, trained)
    }
}
