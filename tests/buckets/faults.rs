//! S3 behind a proxy that delays, drops and refuses requests.

use std::collections::HashMap;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, mpsc};
use std::time::Duration;

use super::server::{Request, answer, serve};
use super::{Moto, numbers, with_s3_at};
use crate::processes::{PATIENCE, Process, fail};

const SUM: &str = "SELECT sum(n) AS x FROM 's3://logs/t'";

/// A command whose requests go to `fault`, and to moto if that gives no answer. It can pass them on itself.
fn behind(moto: &Moto, fault: impl Fn(&Request, &str) -> Option<Vec<u8>> + Send + Sync + 'static) -> Command {
    let address = moto.address.clone();
    with_s3_at(&serve(move |request| fault(request, &address).unwrap_or_else(|| request.forward(&address))))
}

fn refusal() -> Vec<u8> {
    answer(403, "", b"<Error><Code>AccessDenied</Code></Error>")
}

/// Two rows, `n` and `2 n`, in two partitions.
fn copy(n: i64, mode: &str) -> String {
    format!(
        "COPY (SELECT {n} * value AS n, value AS k FROM range(1, 3)) TO 's3://logs/t' STORED AS CSV PARTITIONED BY (k)
         OPTIONS (mode '{mode}');"
    )
}

#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn every_kind_of_request_outlasts_a_stall_a_drop_and_a_503() {
    let (moto, tries) = (Moto::start(), Mutex::new(HashMap::new()));
    let mut command = behind(&moto, move |request, moto| {
        let kind =
            (request.line()[..3].to_owned(), request.line().contains('?'), request.header("range").is_some());
        let count = *tries.lock().unwrap().entry(kind).and_modify(|count| *count += 1).or_insert(0);
        match count {
            0 => Some(answer(503, "", b"<Error><Code>SlowDown</Code></Error>")),
            1 => Some(Vec::new()),
            2 if request.line().starts_with("POST") || request.header("range").is_some() => {
                std::thread::sleep(PATIENCE);
                Some(Vec::new())
            }
            3 if request.header("range").is_some() => {
                request.forward(moto).split_last().map(|(_, cut)| cut.to_vec())
            }
            _ => None,
        }
    });
    let script = [&copy(1, "append"), &copy(10, "overwrite"), SUM].concat();
    assert_eq!(numbers(command.env("AWS_TIMEOUT", "2s"), &script), [30]);
}

#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn a_failed_upload_leaves_no_part_and_a_whole_one_reads_back() {
    let moto = Moto::start();
    let copy = "COPY (SELECT value AS n, repeat('a', 1000) AS pad FROM range(18000)) TO 's3://logs/t' STORED AS CSV;";
    for refused in ["partNumber=2", "POST /logs/t?uploadId"] {
        let mut command = behind(&moto, move |request, _| request.line().contains(refused).then(refusal));
        fail(command.args(["-c", copy]), "S3 refused the request (403 AccessDenied)");
        assert!(moto.keys("").is_empty() && !moto.request("GET /logs?uploads", b"").contains("<Upload>"));
    }
    assert_eq!(numbers(&mut moto.ctrsql(), &[copy, SUM].concat()), [17_999 * 9000]);
}

#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn an_overwrite_that_fails_leaves_the_old_files_and_no_others() {
    let moto = Moto::start();
    numbers(&mut moto.ctrsql(), &copy(1, "append"));
    let old = moto.keys("");
    for refused in ["/part-00001", "\"committed\":true"] {
        let mut command = behind(&moto, move |request, _| {
            let is_commit =
                refused.starts_with('"') && String::from_utf8_lossy(&request.body).contains(refused);
            (request.line().contains(refused) || is_commit).then(refusal)
        });
        fail(command.args(["-c", &copy(10, "overwrite")]), "S3 refused the request");
        assert_eq!(moto.keys(""), old);
    }
}

#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn an_overwrite_that_is_killed_at_any_step_gives_the_old_rows_or_the_new() {
    let moto = Moto::start();
    // The changes are the journal, two files, the commit, and the removal of the old files and of the journal.
    for (changes, n) in [(1, 1), (2, 1), (3, 1), (4, 10), (5, 10)] {
        numbers(&mut moto.ctrsql(), &copy(1, "overwrite_partitions"));
        assert_eq!(moto.keys("").len(), 2, "the next write removes the debris");
        let (seen, (done, is_done)) = (AtomicUsize::new(0), mpsc::channel());
        let mut command = behind(&moto, move |request, moto| {
            if request.line().starts_with("GET") || request.line().starts_with("HEAD") {
                return None;
            }
            let answer = (seen.fetch_add(1, Ordering::SeqCst) < changes).then(|| request.forward(moto));
            let _ = done.send(answer.is_some());
            answer.or_else(|| Some(Vec::new()).inspect(|_| std::thread::sleep(PATIENCE)))
        });
        let writer = Process::start(command.args(["-c", &copy(10, "overwrite")]));
        let (mut made, mut is_stuck) = (0, false);
        while made < changes || !is_stuck {
            if is_done.recv_timeout(PATIENCE).unwrap() { made += 1 } else { is_stuck = true }
        }
        drop(writer);
        let script = format!(
            "{SUM}; SELECT sum(n) AS x FROM 's3://logs/t/k=2/'; SELECT sum(n) AS x FROM 's3://logs/t/*/*.csv'"
        );
        assert_eq!(numbers(&mut moto.ctrsql(), &script), [3 * n, 2 * n, 3 * n], "after {changes} changes");
    }
}

#[test]
fn many_text_objects_are_sampled_and_read_side_by_side() {
    const FILES: usize = 12;
    let file = format!("n,pad\n{}", format!("1,{}\n", "a".repeat(997)).repeat(450));
    let entry = |n| {
        let time = "<LastModified>2024-01-01T00:00:00Z</LastModified>";
        format!("<Contents><Key>t/{n}.csv</Key><Size>{}</Size>{time}</Contents>", file.len())
    };
    let listing =
        format!("<ListBucketResult>{}</ListBucketResult>", (0..FILES).map(entry).collect::<String>());
    // No range is answered until all the objects have been asked for theirs, in the same pass.
    let asked = AtomicUsize::new(0);
    let address = serve(move |request| {
        if request.header("range").is_none() {
            let is_table = request.line().split(['?', '&']).any(|parameter| parameter == "prefix=t%2F");
            return answer(200, "", if is_table { listing.as_bytes() } else { b"<ListBucketResult/>" });
        }
        let pass = asked.fetch_add(1, Ordering::SeqCst) / FILES;
        while asked.load(Ordering::SeqCst) < (pass + 1) * FILES {
            std::thread::sleep(Duration::from_millis(5));
        }
        request.answer_with(file.as_bytes())
    });
    let script = "SELECT sum(n) AS x FROM 's3://logs/t/'";
    assert_eq!(numbers(with_s3_at(&address).args(["--threads", "1"]), script), [450 * FILES as i64]);
}
