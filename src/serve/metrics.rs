//! The counters behind `GET /metrics`, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::time::{Duration, SystemTime};

use hyper::StatusCode;
use parking_lot::Mutex;

const BUCKET_SECONDS: [f64; 12] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 10.0];

pub struct Metrics(Mutex<Counts>);

#[derive(Clone, Default)]
struct Counts {
    by_status: BTreeMap<u16, u64>,
    /// The requests that took no longer than each bucket, and longer than the one before.
    by_duration: [u64; BUCKET_SECONDS.len() + 1],
    duration: Duration,
    rows: u64,
    batches: u64,
    reloads: u64,
    failed_reloads: u64,
    loaded: Duration,
}

impl Metrics {
    pub fn new() -> Self {
        Self(Mutex::new(Counts { by_status: [(200, 0)].into(), loaded: now(), ..Counts::default() }))
    }

    pub fn count_request(&self, status: StatusCode, duration: Duration) {
        let bucket = BUCKET_SECONDS.partition_point(|&bound| bound < duration.as_secs_f64());
        let mut counts = self.0.lock();
        *counts.by_status.entry(status.as_u16()).or_default() += 1;
        counts.by_duration[bucket] += 1;
        counts.duration += duration;
    }

    pub fn count_rows(&self, rows: usize) {
        self.0.lock().rows += rows as u64;
    }

    pub fn count_batch(&self) {
        self.0.lock().batches += 1;
    }

    pub fn count_reload(&self, succeeded: bool) {
        let mut counts = self.0.lock();
        if succeeded {
            counts.reloads += 1;
            counts.loaded = now();
        } else {
            counts.failed_reloads += 1;
        }
    }

    pub fn text(&self) -> String {
        let counts = self.0.lock().clone();
        let mut page = Page::default();
        page.metric("requests_total", "counter", "Requests to /predict, by HTTP status.");
        for (status, requests) in &counts.by_status {
            page.sample(&format!("{{status=\"{status}\"}}"), requests);
        }
        page.metric("request_duration_seconds", "histogram", "From the headers of a request to its answer.");
        let bounds = BUCKET_SECONDS.iter().map(f64::to_string).chain(["+Inf".to_owned()]);
        let mut requests = 0;
        for (bound, count) in bounds.zip(counts.by_duration) {
            requests += count;
            page.sample(&format!("_bucket{{le=\"{bound}\"}}"), requests);
        }
        page.sample("_sum", counts.duration.as_secs_f64());
        page.sample("_count", requests);
        page.metric("rows_total", "counter", "Rows answered.");
        page.sample("", counts.rows);
        page.metric("batches_total", "counter", "Batches scored; requests that wait together share one.");
        page.sample("", counts.batches);
        page.metric("reloads_total", "counter", "Reloads of the script, by outcome.");
        page.sample("{outcome=\"ok\"}", counts.reloads);
        page.sample("{outcome=\"failed\"}", counts.failed_reloads);
        page.metric("loaded_timestamp_seconds", "gauge", "When the query being served was loaded.");
        page.sample("", counts.loaded.as_secs_f64());
        page.text
    }
}

fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

#[derive(Default)]
struct Page {
    text: String,
    metric: &'static str,
}

impl Page {
    fn metric(&mut self, name: &'static str, kind: &str, help: &str) {
        self.metric = name;
        let _ = writeln!(self.text, "# HELP ctrsql_{name} {help}\n# TYPE ctrsql_{name} {kind}");
    }

    /// `rest` follows the name of the latest metric.
    fn sample(&mut self, rest: &str, value: impl Display) {
        let _ = writeln!(self.text, "ctrsql_{}{rest} {value}", self.metric);
    }
}
