//! A `ctrsql serve` process on loopback, and a small HTTP client for it.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::processes::{PATIENCE, Process};

pub struct Running {
    pub process: Process,
    /// What it said before it listened.
    pub greeting: String,
    pub address: String,
}

impl Running {
    pub fn start(folder: &Path, arguments: &[&str]) -> Self {
        Self::of(Self::command(folder, arguments))
    }

    pub fn command(folder: &Path, arguments: &[&str]) -> Command {
        super::command(folder, &[&["serve", "--listen", "127.0.0.1:0"], arguments].concat())
    }

    pub fn of(mut command: Command) -> Self {
        let process = Process::start(command.stdout(Stdio::null()));
        let said = process.wait_for("listening on http://");
        let (greeting, address) = said.split_once("listening on http://").unwrap();
        let address = format!("127.0.0.1:{}", address.trim().rsplit(':').next().unwrap());
        Self { process, greeting: greeting.to_owned(), address }
    }

    pub fn connect(&self) -> Client {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Client(BufReader::new(stream))
    }
}

pub struct Client(pub BufReader<TcpStream>);

impl Client {
    pub fn send(&mut self, text: &str) {
        self.0.get_mut().write_all(text.as_bytes()).unwrap();
    }

    /// The status and the body.
    pub fn receive(&mut self) -> (u16, String) {
        let lines = (&mut self.0).lines().map(io::Result::unwrap);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
        self.0.read_exact(&mut body).unwrap();
        (head[0].split(' ').nth(1).unwrap().parse().unwrap(), String::from_utf8(body).unwrap())
    }

    /// `line` is a method and a path. Each of `headers` ends in CRLF.
    pub fn ask(&mut self, line: &str, headers: &str, body: &str) -> (u16, String) {
        self.send(&format!(
            "{line} HTTP/1.1\r\nHost: test\r\n{headers}Content-Length: {}\r\n\r\n{body}",
            body.len()
        ));
        self.receive()
    }

    pub fn predict(&mut self, body: &str) -> (u16, Value) {
        let (status, answer) = self.ask("POST /predict", "", body);
        (status, answer.parse().unwrap())
    }

    pub fn metric(&mut self, name: &str) -> f64 {
        let (_, page) = self.ask("GET /metrics", "", "");
        page.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')).unwrap().parse().unwrap()
    }

    pub fn is_closed(&mut self) -> bool {
        self.0
            .fill_buf()
            .map_or_else(|error| error.kind() == io::ErrorKind::ConnectionReset, <[u8]>::is_empty)
    }
}
