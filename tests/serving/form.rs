//! The form at `GET /`, filled in by Chromium, which is driven over its DevTools pipe.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::running::Running;
use super::{MODEL, assert_has};
use crate::browser::chromium;
use crate::processes::PATIENCE;

struct Tab {
    browser: Child,
    replies: BufReader<ChildStdout>,
    session: Option<Value>,
    calls: u64,
}

impl Tab {
    fn open(profile: &Path, url: &str) -> Self {
        let chromium = chromium();
        let mut browser = Command::new("sh")
            .args(["-c", r#"exec "$@" 3<&0 4>&1 >/dev/null 2>&1"#, "sh"])
            .arg(chromium.get_program())
            .args(chromium.get_args())
            .args(["--remote-debugging-pipe", &format!("--user-data-dir={}", profile.display())])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let replies = BufReader::new(browser.stdout.take().unwrap());
        let mut tab = Self { browser, replies, session: None, calls: 0 };
        let target = tab.call("Target.createTarget", json!({"url": url}))["targetId"].take();
        let mut attached = tab.call("Target.attachToTarget", json!({"targetId": target, "flatten": true}));
        tab.session = Some(attached["sessionId"].take());
        tab.wait_for("document.readyState == 'complete' && document.title");
        tab
    }

    fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.calls += 1;
        let mut call = json!({"id": self.calls, "method": method});
        call["params"] = parameters;
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        self.browser.stdin.as_ref().unwrap().write_all(format!("{call}\0").as_bytes()).unwrap();
        let replies =
            (&mut self.replies).split(0).map(|reply| serde_json::from_slice::<Value>(&reply.unwrap()));
        replies.flatten().find(|reply| reply["id"] == self.calls).unwrap()["result"].take()
    }

    fn evaluate(&mut self, script: &str) -> Value {
        self.call("Runtime.evaluate", json!({"expression": script, "returnByValue": true}))["result"]["value"]
            .take()
    }

    /// The first text that `script` gives, other than an empty one.
    fn wait_for(&mut self, script: &str) -> String {
        let started = Instant::now();
        loop {
            if let Some(text) = self.evaluate(script).as_str().filter(|text| !text.is_empty()) {
                return text.to_owned();
            }
            assert!(started.elapsed() < PATIENCE, "{script} never gave a text");
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    fn type_into(&mut self, field: usize, text: &str) {
        self.evaluate(&format!(
            "{{ const field = document.forms[0][{field}]; field.focus(); field.select() }}"
        ));
        self.call("Input.insertText", json!({"text": text}));
    }

    fn submit(&mut self) -> String {
        self.evaluate("document.querySelector('button').click()");
        self.wait_for("document.querySelector('output').textContent")
    }
}

impl Drop for Tab {
    fn drop(&mut self) {
        // The browser quits when its pipe closes, which waiting does first.
        drop(self.browser.wait());
    }
}

#[test]
#[cfg_attr(not(browser), ignore = "needs Chromium")]
fn the_form_scores_a_row_and_shows_a_fault() {
    let odd_name = "<img src=x>\"&";
    let script = format!(
        "{MODEL} CREATE TABLE request (site VARCHAR, n BIGINT, tags VARCHAR[], \"{}\" VARCHAR);
         SELECT round(logreg_predict(model, hash_features(site)), 4) AS p, n, tags FROM request, m",
        odd_name.replace('"', "\"\"")
    );
    let folder = tempfile::tempdir().unwrap();
    let mut command = Running::command(folder.path(), &["-c", &script]);
    command.env("CTRSQL_TOKEN", "s3cret");
    let server = Running::of(command);
    let mut tab = Tab::open(folder.path(), &format!("http://{}/", server.address));

    let labels = tab.evaluate("[...document.querySelectorAll('label')].map((label) => label.textContent)");
    assert_eq!(labels, json!(["site", "n", "tags", odd_name, "Bearer token"]));
    for (field, text) in ["b", "9007199254740993", r#"["<img src=x>"]"#, "x", "wrong"].into_iter().enumerate()
    {
        tab.type_into(field, text);
    }
    assert_has(&tab.submit(), "send the server's token");
    tab.type_into(4, "s3cret");
    assert_eq!(tab.submit(), r#"{"p":0.75,"n":9007199254740993,"tags":["<img src=x>"]}"#);
    assert_eq!(tab.evaluate("document.images.length"), 0);

    tab.type_into(1, "seven");
    assert_has(&tab.submit(), "expected a whole number");
    assert_eq!(tab.evaluate("document.querySelector('[aria-invalid]').dataset.key"), "n");
}
