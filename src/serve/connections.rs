//! Accepts connections, closes those of slow clients, and drains the rest at the end.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures::FutureExt;
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::routes;
use super::state::Shared;

const MAX_CONNECTIONS: usize = 1000;
const MAX_HEADER_BYTES: usize = 16 << 10;
/// At the end, how long an idle connection stays open for a request that is already on its way.
const LINGER: Duration = Duration::from_millis(200);
/// After the process has run out of files.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub async fn serve(shared: &Arc<Shared>, listener: TcpListener, stop: impl Future<Output = ()>) {
    let (positions, open) = (Arc::new(Semaphore::new(MAX_CONNECTIONS)), GracefulShutdown::new());
    let accept = || async {
        let position = Arc::clone(&positions).acquire_owned().await.ok()?;
        listener.accept().await.ok().map(|(stream, _)| (stream, position))
    };
    let start = |(stream, position)| {
        drop(tokio::spawn(serve_connection(Arc::clone(shared), stream, open.watcher(), position)))
    };
    let mut stop = pin!(stop);
    loop {
        tokio::select! {
            accepted = accept() => match accepted {
                Some(accepted) => start(accepted),
                None => sleep(ACCEPT_PAUSE).await,
            },
            () = &mut stop => break,
        }
    }

    shared.is_draining.store(true, Ordering::Relaxed);
    while let Some(accepted) = accept().now_or_never().flatten() {
        start(accepted);
    }
    drop(listener);
    if open.count() > 0 {
        sleep(LINGER).await;
    }
    let _ = timeout(shared.client_timeout, open.shutdown()).await;
}

async fn serve_connection(
    shared: Arc<Shared>,
    stream: TcpStream,
    watcher: Watcher,
    _permit: OwnedSemaphorePermit,
) {
    let _ = stream.set_nodelay(true);
    let from_now = || Instant::now() + shared.client_timeout;
    // By when the client must have read its answer and sent the next headers; `None` during a request.
    let deadline = Mutex::new(Some(from_now()));
    let service = service_fn(|request| async {
        *deadline.lock() = None;
        let mut response = routes::respond(&shared, request).await;
        if shared.is_draining.load(Ordering::Relaxed) {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        *deadline.lock() = Some(from_now());
        Ok::<_, Infallible>(response)
    });
    let connection = http1::Builder::new()
        .header_read_timeout(None)
        .half_close(true)
        .max_header_size(MAX_HEADER_BYTES)
        .serve_connection(TokioIo::new(stream), service);
    let overdue = async {
        loop {
            let due = deadline.lock().unwrap_or_else(from_now);
            if due <= Instant::now() {
                return;
            }
            sleep_until(due).await;
        }
    };
    tokio::select! {
        biased;
        // A client that breaks the protocol or goes away is no fault of the server's.
        _ = watcher.watch(connection) => {}
        () = overdue => {}
    }
}
