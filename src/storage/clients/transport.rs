//! When a request is given up, and when it is tried again.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use object_store::{BackoffConfig, ClientOptions, RetryConfig};
use tokio::time::{sleep, timeout};

/// `object_store`'s limit on one request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
/// An upload gets more time than that, at this rate.
const SLOWEST_BYTES_PER_SECOND: usize = 128 << 10;
/// A smaller body needs no time of its own.
const LARGE_BODY_BYTES: usize = 1 << 20;
/// For a request that is not left to [`retries`].
const TRIES: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_millis(200);

/// Requests are tried again for long enough to outlast two that stall.
pub fn retries() -> RetryConfig {
    // Each pause is drawn from up to `base` times the one before, so with a base of 2 they would hardly grow.
    let backoff = BackoffConfig { init_backoff: FIRST_PAUSE, max_backoff: Duration::from_secs(8), base: 3.0 };
    RetryConfig { backoff, max_retries: 100, retry_timeout: REQUEST_TIMEOUT * 5 / 2 }
}

#[derive(Debug)]
pub struct Connector;

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Transport {
            client: ReqwestConnector::default().connect(options)?,
            options: options.clone(),
            uploader: tokio::sync::OnceCell::new(),
            has_answered: AtomicBool::new(false),
        }))
    }
}

#[derive(Debug)]
struct Transport {
    client: HttpClient,
    options: ClientOptions,
    /// A client with no time limit. It is made when needed, since each client loads the root certificates.
    uploader: tokio::sync::OnceCell<HttpClient>,
    has_answered: AtomicBool,
}

impl Transport {
    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let bytes = request.body().content_length();
        if bytes < LARGE_BODY_BYTES {
            return self.client.execute(request).await;
        }
        let connect =
            async || ReqwestConnector::default().connect(&self.options.clone().with_timeout_disabled());
        let uploader = self.uploader.get_or_try_init(connect).await;
        let uploader = uploader.map_err(|error| HttpError::new(HttpErrorKind::Unknown, error))?;
        let allowed = REQUEST_TIMEOUT + Duration::from_secs((bytes / SLOWEST_BYTES_PER_SECOND) as u64);
        // One try can take longer than all the time that `retries` allows.
        for _ in 0..TRIES {
            if let Ok(outcome) = timeout(allowed, uploader.execute(request.clone())).await {
                return outcome;
            }
        }
        Err(HttpError::new(HttpErrorKind::Timeout, io::Error::from(io::ErrorKind::TimedOut)))
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let mut tries = 1;
        loop {
            let error = match self.send(request.clone()).await {
                Ok(response) => {
                    self.has_answered.store(true, Ordering::Relaxed);
                    return Ok(response);
                }
                Err(error) => error,
            };
            match error.kind() {
                // A server that has never answered most likely has the wrong address, which is worth no long wait.
                HttpErrorKind::Connect if !self.has_answered.load(Ordering::Relaxed) => {
                    if tries == TRIES {
                        return Err(HttpError::new(HttpErrorKind::Unknown, error));
                    }
                    sleep(FIRST_PAUSE * tries).await;
                    tries += 1;
                }
                // `object_store` repeats this kind whatever the method, and all our requests are safe to repeat.
                HttpErrorKind::Timeout | HttpErrorKind::Interrupted => {
                    return Err(HttpError::new(HttpErrorKind::Request, error));
                }
                _ => return Err(error),
            }
        }
    }
}
