//! What the connections of one server share.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use tokio::sync::{Semaphore, oneshot};

use super::metrics::Metrics;
use crate::scorer::{Answer, RequestError, Scorer};

/// Bounds the time that the first request of a batch waits for the others.
const MAX_BATCH_BYTES: usize = 64 << 10;

pub struct Shared {
    pub scorer: RwLock<Arc<Scorer>>,
    pub token: Option<String>,
    pub client_timeout: Duration,
    pub queue: Queue,
    pub metrics: Metrics,
    pub is_draining: AtomicBool,
}

impl Shared {
    pub fn scorer(&self) -> Arc<Scorer> {
        Arc::clone(&self.scorer.read())
    }
}

pub type Outcome = Result<Answer, RequestError>;

pub struct Job {
    pub body: Bytes,
    pub reply: oneshot::Sender<Outcome>,
}

pub struct Queue {
    pub waiting: Mutex<VecDeque<Job>>,
    /// Bounds the threads, and so the memory, of the requests that are scored apart.
    pub apart: Arc<Semaphore>,
}

impl Queue {
    pub fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { waiting: Mutex::default(), apart: Arc::new(Semaphore::new(cores)) }
    }

    pub fn take_batch(&self) -> Vec<Job> {
        let mut waiting = self.waiting.lock();
        let mut bytes = 0;
        let fitting = waiting.iter().take_while(|job| {
            bytes += job.body.len();
            bytes <= MAX_BATCH_BYTES
        });
        let count = fitting.count();
        waiting.drain(..count).collect()
    }
}
