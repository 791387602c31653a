//! `http://` paths.

use std::fs;

use super::numbers;
use super::server::{answer, serve};
use crate::processes::{ctrsql, fail, succeed};

#[test]
fn a_file_is_read_from_any_kind_of_server() {
    let folder = tempfile::tempdir().unwrap();
    let script = "CREATE VIEW t AS SELECT value AS n FROM range(100000); COPY t TO 'a.csv'; COPY t TO 'a.csv.gz'; COPY t TO 'a.parquet'";
    succeed(ctrsql().current_dir(folder.path()).args(["-c", script]));
    let address = serve(move |request| {
        let (kind, name) = request.line().strip_prefix("GET /").unwrap().split_once('/').unwrap();
        let Ok(file) = fs::read(folder.path().join(name)) else { return answer(404, "", b"") };
        match kind {
            "ranges" => request.answer_with(&file),
            "growing" => {
                request.answer_with(&file.repeat(1 + usize::from(request.header("if-match").is_some())))
            }
            "whole" => answer(200, "", &file),
            "moved" => answer(302, &format!("Location: /ranges/{name}\r\n"), b""),
            "chunked" => {
                let head = format!(
                    "HTTP/1.1 200 OK\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n{:x}\r\n",
                    file.len()
                );
                [head.as_bytes(), &file, b"\r\n0\r\n\r\n"].concat()
            }
            _ => answer(200, "", &file)[..file.len() / 2].to_vec(),
        }
    });
    let mut script = String::new();
    for kind in ["ranges", "whole", "moved", "chunked"] {
        for name in ["a.csv", "a.csv.gz", "a.parquet"] {
            script += &format!("SELECT sum(n) AS x FROM 'http://{address}/{kind}/{name}';");
        }
    }
    assert_eq!(numbers(&mut ctrsql(), &script), [99_999 * 50_000; 12]);
    let exists = |name| format!("SELECT file_exists('http://{address}/whole/{name}')::INT AS x;");
    assert_eq!(numbers(&mut ctrsql(), &(exists("a.csv") + &exists("b.csv"))), [1, 0]);
    for (sql, message) in [
        (format!("FROM 'http://{address}/ranges/b.csv'"), "b.csv': there is no such object"),
        (format!("FROM 'http://{address}/cut/a.csv'"), "cut/a.csv': the server gave no usable answer"),
        (format!("FROM 'http://{address}/growing/a.csv'"), "the object changed while it was read"),
        (format!("COPY (SELECT 1) TO 'http://{address}/ranges/b.csv'"), "a web server can only be read"),
    ] {
        fail(ctrsql().args(["-c", &sql]), message);
    }
}

#[test]
fn a_password_and_a_signature_are_sent_and_never_shown() {
    let address = serve(|request| {
        // RFC 7617's example.
        let is_known = request.header("authorization") == Some("Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==");
        match request.line() {
            "GET /a%3Db.csv?expires=1&sig=made%2Fup" if is_known => request.answer_with(b"x\n7\n"),
            _ => answer(403, "", request.head.as_bytes()),
        }
    });
    let folder = tempfile::tempdir().unwrap();
    let report = folder.path().join("run.html");
    let url = format!("http://Aladdin:open%20sesame@{address}/a%3Db.csv?expires=1&sig=made%2Fup");
    let script = format!(
        "-- From {url}\nSELECT x, filename, 'http://shop/?page' || '=kept' AS link FROM read_csv($input, {{filename: true}});
         EXPLAIN FROM '{url}'; EXPLAIN ANALYZE FROM $input WHERE file_exists($input); FROM '{url}2'"
    );
    let mut command = ctrsql();
    let output = command
        .args(["--var", &format!("input={url}"), "-c", &script, "--report"])
        .arg(&report)
        .output()
        .unwrap();
    let page = fs::read_to_string(report).unwrap();
    assert!(page.contains("?page=kept"), "a result is shown as it is");
    let shown = String::from_utf8([output.stdout, output.stderr].concat()).unwrap() + &page;
    assert!(shown.contains("the server refused the request (403)") && shown.contains("/a=b.csv"), "{shown}");
    assert!(["Aladdin", "sesame", "made%2", "QWxh"].iter().all(|secret| !shown.contains(secret)), "{shown}");
}
