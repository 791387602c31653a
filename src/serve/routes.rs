//! The paths, and the answer to each request.

use std::time::Instant;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Incoming};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Request, StatusCode};
use serde_json::{Value, json};
use subtle::ConstantTimeEq;

use super::state::Shared;
use super::{batching, page};
use crate::scorer::{ErrorKind, RequestError};

const MAX_BODY_BYTES: usize = 4 << 20;
/// Of a refused body, this much is read and thrown away, since many clients read nothing until they have sent it.
const MAX_DISCARDED_BYTES: usize = 64 << 20;
const JSON: &str = "application/json";

type Response = hyper::Response<Full<Bytes>>;

pub async fn respond(shared: &Shared, request: Request<Incoming>) -> Response {
    let (head, body) = request.into_parts();
    let path = head.uri.path();
    if path == "/predict" && head.method == Method::POST {
        let started = Instant::now();
        let response = predict(shared, &head, body).await;
        shared.metrics.count_request(response.status(), started.elapsed());
        return response;
    }
    discard(shared, &head, body).await;
    let only = |methods: &'static str| {
        let request_error = error(StatusCode::METHOD_NOT_ALLOWED, &format!("{path} takes only {methods}"));
        with_header(request_error, header::ALLOW, methods)
    };
    let response = match path {
        "/predict" => return only("POST"),
        "/health" => content(JSON, r#"{"status":"ok"}"#),
        "/metrics" => content("text/plain; version=0.0.4; charset=utf-8", shared.metrics.text()),
        "/form.js" => content("text/javascript; charset=utf-8", page::SCRIPT),
        "/" => {
            let page = page::form(shared.scorer().request_schema(), shared.token.is_some());
            with_header(
                content("text/html; charset=utf-8", page),
                header::CONTENT_SECURITY_POLICY,
                page::POLICY,
            )
        }
        _ => {
            return error(StatusCode::NOT_FOUND, "no such path; there are /predict, /health, /metrics and /");
        }
    };
    if matches!(head.method, Method::GET | Method::HEAD) { response } else { only("GET, HEAD") }
}

async fn predict(shared: &Shared, head: &Parts, body: Incoming) -> Response {
    if !shared.token.as_ref().is_none_or(|token| bears(head, token)) {
        discard(shared, head, body).await;
        let request_error =
            error(StatusCode::UNAUTHORIZED, "send the server's token as Authorization: Bearer TOKEN");
        return with_header(request_error, header::WWW_AUTHENTICATE, "Bearer");
    }
    let body = match read(shared, head, body, MAX_BODY_BYTES).await {
        Ok(body) => body,
        Err((status, reason)) => return with_header(error(status, &reason), header::CONNECTION, "close"),
    };
    match batching::score(shared, body).await {
        Ok(answer) => {
            shared.metrics.count_rows(answer.rows);
            content(JSON, answer.json)
        }
        Err(request_error) => refused(&request_error),
    }
}

fn bears(head: &Parts, token: &str) -> bool {
    let given =
        head.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    given.is_some_and(|(scheme, given)| {
        scheme.eq_ignore_ascii_case("bearer") && bool::from(given.trim().as_bytes().ct_eq(token.as_bytes()))
    })
}

async fn discard(shared: &Shared, head: &Parts, body: Incoming) {
    drop(read(shared, head, body, 0).await);
}

async fn read(
    shared: &Shared,
    head: &Parts,
    mut body: Incoming,
    limit: usize,
) -> Result<Bytes, (StatusCode, String)> {
    let too_large = || {
        (
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("a body may be at most {} MiB; send several requests", limit >> 20),
        )
    };
    let announced = body.size_hint().lower();
    if announced > MAX_DISCARDED_BYTES as u64
        || (announced > limit as u64 && head.headers.contains_key(header::EXPECT))
    {
        return Err(too_large());
    }
    let reading = async {
        let (mut bytes, mut length) = (Vec::new(), 0);
        while length <= MAX_DISCARDED_BYTES
            && let Some(frame) = body.frame().await
        {
            let frame =
                frame.map_err(|error| (StatusCode::BAD_REQUEST, format!("the body is cut off: {error}")))?;
            let data = frame.into_data().unwrap_or_default();
            length += data.len();
            if length <= limit {
                bytes.extend_from_slice(&data);
            }
        }
        if length <= limit { Ok(Bytes::from(bytes)) } else { Err(too_large()) }
    };
    tokio::time::timeout(shared.client_timeout, reading).await.unwrap_or_else(|_| {
        Err((
            StatusCode::REQUEST_TIMEOUT,
            format!("the body did not arrive within {:?}", shared.client_timeout),
        ))
    })
}

fn content(content_type: &'static str, body: impl Into<Bytes>) -> Response {
    with_header(Response::new(Full::new(body.into())), header::CONTENT_TYPE, content_type)
}

fn with_header(mut response: Response, name: HeaderName, value: &'static str) -> Response {
    response.headers_mut().insert(name, HeaderValue::from_static(value));
    response
}

fn error(status: StatusCode, reason: &str) -> Response {
    failure(status, &json!({"error": reason}))
}

fn refused(request_error: &RequestError) -> Response {
    let status = match request_error.fault {
        ErrorKind::Malformed => StatusCode::BAD_REQUEST,
        ErrorKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        ErrorKind::Unanswerable => StatusCode::UNPROCESSABLE_ENTITY,
    };
    failure(
        status,
        &json!({"error": request_error.to_string(), "row": request_error.row, "key": request_error.key}),
    )
}

fn failure(status: StatusCode, body: &Value) -> Response {
    let mut response =
        with_header(content(JSON, body.to_string()), header::X_CONTENT_TYPE_OPTIONS, "nosniff");
    *response.status_mut() = status;
    response
}
