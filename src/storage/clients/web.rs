//! One file on a web server.

use std::io;
use std::sync::Arc;

use async_trait::async_trait;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use object_store::http::HttpBuilder;
use object_store::{ClientOptions, HeaderValue};
use percent_encoding::percent_decode_str;
use url::Url;

use super::transport::{Connector, retries};
use crate::storage::stores::Store;

/// A store that answers for any key with the file at `url`.
pub fn web_page(url: &Url) -> io::Result<Store> {
    let options = ClientOptions::new().with_allow_http(url.scheme() == "http");
    let builder =
        HttpBuilder::new().with_url(url.origin().ascii_serialization()).with_client_options(options);
    match builder.with_retry(retries()).with_http_connector(Page(url.clone())).build() {
        Ok(store) => Ok(Arc::new(store)),
        Err(error) => Err(io::Error::other(format!("cannot make an HTTP client: {error}"))),
    }
}

#[derive(Debug)]
struct Page(Url);

impl HttpConnector for Page {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let (url, ranged) = (self.0.clone(), Connector.connect(options)?);
        Ok(HttpClient::new(PageClient { url, ranged, options: options.clone() }))
    }
}

#[derive(Debug)]
struct PageClient {
    url: Url,
    ranged: HttpClient,
    options: ClientOptions,
}

#[async_trait]
impl HttpService for PageClient {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        // Exactly as typed: a signature covers the spelling of the path.
        let url = &self.url;
        let typed =
            url.origin().ascii_serialization() + &url[url::Position::BeforePath..url::Position::AfterQuery];
        *request.uri_mut() = typed.parse().map_err(fatal)?;
        if let Some(login) = basic_login(url) {
            request.headers_mut().insert("authorization", HeaderValue::try_from(login).map_err(fatal)?);
        }
        if request.headers().contains_key("range") {
            let mut response = self.ranged.execute(request).await?;
            // An empty file has no range to give, so it counts as one that cannot be read in parts.
            if response.status() == 416 {
                *response.status_mut() = 200.try_into().map_err(fatal)?;
            }
            return Ok(with_length(response));
        }
        // A whole file may take any time.
        let client = Connector.connect(&self.options.clone().with_timeout_disabled()).map_err(fatal)?;
        client.execute(request).await.map(with_length)
    }
}

/// The `Authorization` header for the user and password in `url`, if it has any.
pub fn basic_login(url: &Url) -> Option<String> {
    let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    (login != ":").then(|| format!("Basic {}", base64(&percent_decode_str(&login).collect::<Vec<_>>())))
}

fn fatal(error: impl std::error::Error + Send + Sync + 'static) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, error)
}

/// `object_store` refuses an answer of unknown length. Without a tag it does not try to resume one.
fn with_length(mut response: HttpResponse) -> HttpResponse {
    if !response.headers().contains_key("content-length") {
        response.headers_mut().insert("content-length", HeaderValue::from(0));
        response.headers_mut().remove("etag");
    }
    response
}

fn base64(bytes: &[u8]) -> String {
    const DIGITS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let group = |chunk: &[u8]| {
        let bits = (0..3).fold(0, |bits, index| bits << 8 | usize::from(*chunk.get(index).unwrap_or(&0)));
        [0, 1, 2, 3]
            .map(|index| if index <= chunk.len() { DIGITS[bits >> (18 - 6 * index) & 63] } else { b'=' })
    };
    bytes.chunks(3).flat_map(group).map(char::from).collect()
}
