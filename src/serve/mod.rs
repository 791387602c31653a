//! Scoring over HTTP.

mod batching;
mod connections;
mod metrics;
mod page;
mod routes;
mod state;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::RwLock;
use tokio::net::TcpListener;

use crate::scorer::Scorer;
use metrics::Metrics;
use state::{Queue, Shared};

/// The HTTP server of `ctrsql serve`: `POST /predict`, `GET /health`, `GET /metrics` and a form at `GET /`.
///
/// Clones are the same server.
#[derive(Clone)]
pub struct Server(Arc<Shared>);

impl Server {
    /// With a `token`, `/predict` needs it as a bearer token. A client has `client_timeout`, at most a day,
    /// for each part of an exchange.
    pub fn new(scorer: Scorer, token: Option<String>, client_timeout: Duration) -> Self {
        Self(Arc::new(Shared {
            scorer: RwLock::new(Arc::new(scorer)),
            token,
            client_timeout: client_timeout.min(Duration::from_hours(24)),
            queue: Queue::new(),
            metrics: Metrics::new(),
            is_draining: AtomicBool::new(false),
        }))
    }

    /// Answers requests until `stop` completes, and then finishes those that are under way.
    pub async fn run(&self, listener: TcpListener, stop: impl Future<Output = ()>) {
        connections::serve(&self.0, listener, stop).await;
    }

    /// Serves with a newly loaded scorer, or keeps the old one and gives the error back. Either way the
    /// reload is counted in the metrics, and no request is dropped.
    pub fn reload<E>(&self, loaded: Result<Scorer, E>) -> Result<(), E> {
        let old = loaded.map(|scorer| std::mem::replace(&mut *self.0.scorer.write(), Arc::new(scorer)));
        self.0.metrics.count_reload(old.is_ok());
        old.map(drop)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").finish_non_exhaustive()
    }
}
