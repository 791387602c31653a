//! A small HTTP server on loopback, for tests that script its answers or pass requests on.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

pub struct Request {
    /// The first line and the headers, as they were sent.
    pub head: String,
    pub body: Vec<u8>,
}

impl Request {
    /// The method and the target, such as `GET /a?b`.
    pub fn line(&self) -> &str {
        self.head.split(" HTTP/").next().unwrap()
    }

    pub fn header(&self, wanted: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        headers.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    }

    /// The answer of the server at `address`.
    pub fn forward(&self, address: &str) -> Vec<u8> {
        let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), Vec::new());
        stream.write_all(&[self.head.as_bytes(), b"Connection: close\r\n\r\n", &self.body].concat()).unwrap();
        stream.read_to_end(&mut answer).unwrap();
        answer
    }

    /// `file`, or the range of it that was asked for.
    pub fn answer_with(&self, file: &[u8]) -> Vec<u8> {
        let headers = "ETag: \"1\"\r\nLast-Modified: Mon, 01 Jan 2024 00:00:00 GMT\r\n";
        let Some((first, last)) =
            self.header("range").and_then(|range| range["bytes=".len()..].split_once('-'))
        else {
            return answer(200, headers, file);
        };
        let (first, last): (usize, usize) = (first.parse().unwrap(), last.parse().unwrap());
        answer(
            206,
            &format!("{headers}Content-Range: bytes {first}-{last}/{}\r\n", file.len()),
            &file[first..=last],
        )
    }
}

pub fn answer(status: u16, headers: &str, body: &[u8]) -> Vec<u8> {
    let head = format!(
        "HTTP/1.1 {status} Status\r\nConnection: close\r\n{headers}Content-Length: {}\r\n\r\n",
        body.len()
    );
    [head.as_bytes(), body].concat()
}

/// Gives the address. Each connection gets one answer, and is closed.
pub fn serve(respond: impl Fn(&Request) -> Vec<u8> + Send + Sync + 'static) -> String {
    let (listener, respond) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(respond));
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let respond = Arc::clone(&respond);
            std::thread::spawn(move || {
                read_request(&stream).map(|request| stream.write_all(&respond(&request)))
            });
        }
    });
    address
}

fn read_request(stream: &TcpStream) -> Option<Request> {
    let mut reader = BufReader::new(stream);
    let lines = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let mut request = Request { head: lines.map(|line| line + "\r\n").collect(), body: Vec::new() };
    request.body = vec![0; request.header("content-length").map_or(0, |length| length.parse().unwrap())];
    reader.read_exact(&mut request.body).ok().filter(|()| !request.head.is_empty()).map(|()| request)
}
