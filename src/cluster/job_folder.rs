//! The folder that a client makes for one job, or for all the rounds of one training.
//!
//! It holds a marker file while the job runs, and a file for each warning of a worker.

use std::sync::Arc;

use datafusion::common::Result;
use parking_lot::Mutex;

use crate::monitor::Monitor;
use crate::storage::{Extent, Folder, Scratch};

pub const MARKER: &str = "in-use";
pub const WARNING: &str = "warning-";
/// The most that one worker sends, and that the client shows.
pub const MAX_WARNINGS: usize = 10;

pub struct JobFolder {
    scratch: Arc<Scratch>,
    relayed: Mutex<Vec<Extent>>,
}

impl JobFolder {
    pub fn new(stage: &Folder) -> Result<Self> {
        let scratch = Scratch::within(stage, "job")?;
        scratch.0.put(MARKER, &[])?;
        Ok(Self { scratch, relayed: Mutex::default() })
    }

    pub fn folder(&self) -> &Folder {
        &self.scratch.0
    }

    pub fn relay_warnings(&self, monitor: &Monitor) -> Result<()> {
        let mut relayed = self.relayed.lock();
        for file in self.folder().files(WARNING)? {
            if relayed.len() < MAX_WARNINGS && !relayed.contains(&file) {
                monitor.warn(&String::from_utf8_lossy(&file.read()?));
                relayed.push(file);
            } else if relayed.len() == MAX_WARNINGS && !relayed.contains(&file) {
                monitor.warn("the workers have more warnings, which are not shown");
                relayed.push(file);
            }
        }
        Ok(())
    }
}
