//! Scores the requests that wait at the same time as one batch, which costs little more than one of them.
//!
//! No thread is set aside for it. A request joins the queue, lets the other connections have a turn, and
//! then scores whatever has gathered. So a lone request waits for nothing, and stays on its thread.

use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::exec_datafusion_err;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::state::{Job, Outcome, Shared};
use crate::scorer::{RequestError, Scorer};

/// A larger body is scored apart, so that it does not hold the small ones up.
const MAX_SMALL_BYTES: usize = 16 << 10;

pub async fn score(shared: &Shared, body: Bytes) -> Outcome {
    let scorer = shared.scorer();
    if body.len() > MAX_SMALL_BYTES || scorer.is_slow() {
        return score_on_blocking_thread(shared, scorer, body).await;
    }
    let (reply, mut outcome) = oneshot::channel();
    shared.queue.waiting.lock().push_back(Job { body, reply });
    tokio::task::yield_now().await;
    loop {
        if let Ok(outcome) = outcome.try_recv() {
            return outcome;
        }
        let jobs = shared.queue.take_batch();
        if jobs.is_empty() {
            // Another connection has taken this request.
            return outcome.await.unwrap_or_else(|_| Err(lost()));
        }
        // Asked again, since a request must not meet a scorer that was replaced before it came.
        let scorer = shared.scorer();
        shared.metrics.count_batch();
        if scorer.is_slow() {
            // Its steps wait, and this connection might close meanwhile.
            tokio::spawn(async move { answer(&scorer, jobs).await });
        } else {
            answer(&scorer, jobs).await;
        }
    }
}

async fn answer(scorer: &Scorer, jobs: Vec<Job>) {
    let bodies: Vec<&[u8]> = jobs.iter().map(|job| &job.body[..]).collect();
    if let Ok(answers) = scorer.answer_json(&bodies).await {
        jobs.into_iter().zip(answers).for_each(|(job, answer)| drop(job.reply.send(Ok(answer))));
        return;
    }
    // One request's fault must not fail its neighbours.
    for Job { body, reply } in jobs {
        drop(reply.send(answer_alone(scorer, &body).await));
    }
}

async fn answer_alone(scorer: &Scorer, body: &[u8]) -> Outcome {
    scorer.answer_json(&[body]).await?.pop().ok_or_else(lost)
}

async fn score_on_blocking_thread(shared: &Shared, scorer: Arc<Scorer>, body: Bytes) -> Outcome {
    let turn = Arc::clone(&shared.queue.apart).acquire_owned().await;
    shared.metrics.count_batch();
    let runtime = Handle::current();
    let scored = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        runtime.block_on(answer_alone(&scorer, &body))
    });
    scored.await.unwrap_or_else(|_| Err(lost()))
}

fn lost() -> RequestError {
    exec_datafusion_err!("scoring ended unexpectedly").into()
}
