//! MLflow's REST API.

use std::env;
use std::io::{self, ErrorKind};
use std::time::Duration;

use object_store::client::{HttpClient, HttpConnector, HttpRequest, ReqwestConnector};
use object_store::{ClientOptions, HeaderValue};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use url::{Host, Url};

use crate::charts::text::abridged;
use crate::storage::{basic_login, redacted};

/// For a small request. A server that takes longer is taken to be down.
const TIMEOUT: Duration = Duration::from_secs(20);
/// An upload gets more time than that, at this rate.
const SLOWEST_BYTES_PER_SECOND: usize = 128 << 10;
/// Of an answer that is quoted in a warning, in characters.
const MAX_ANSWER: usize = 300;

pub struct Server {
    /// With no user and password.
    url: Url,
    login: Option<HeaderValue>,
    client: HttpClient,
}

pub fn address(text: &str) -> Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or("expected the address of a tracking server, such as http://127.0.0.1:5000")
}

/// The text at `pointer` in an answer.
pub fn text<'a>(answer: &'a Value, pointer: &str) -> io::Result<&'a str> {
    let text = answer.pointer(pointer).and_then(Value::as_str);
    text.ok_or_else(|| io::Error::other("the answer is not that of an MLflow server; check the address"))
}

impl Server {
    pub fn new(address: &Url) -> io::Result<Self> {
        let variable =
            |name| env::var(format!("MLFLOW_TRACKING_{name}")).ok().filter(|value| !value.is_empty());
        let with_login = |user: &str, password: Option<&str>| {
            let encoded = |text| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
            let mut url = address.clone();
            // Neither fails on a URL that has a host.
            _ = url.set_username(&encoded(user)).and(url.set_password(password.map(encoded).as_deref()));
            url
        };
        let login = basic_login(address)
            .or_else(|| basic_login(&with_login(&variable("USERNAME")?, variable("PASSWORD").as_deref())))
            .or_else(|| Some(format!("Bearer {}", variable("TOKEN")?)));
        let login = login.map(HeaderValue::try_from).transpose();
        let login = login.map_err(|_| io::Error::other("MLFLOW_TRACKING_TOKEN cannot be in a header"))?;
        let mut url = with_login("", None);
        url.set_query(None);
        url.set_fragment(None);
        let options = ClientOptions::new().with_allow_http(url.scheme() == "http").with_timeout_disabled();
        Ok(Self {
            url,
            login,
            client: ReqwestConnector::default().connect(&options).map_err(io::Error::other)?,
        })
    }

    /// The server's URL, followed by `path`.
    pub fn below(&self, path: &str) -> String {
        format!("{}/{path}", self.url.as_str().trim_end_matches('/'))
    }

    pub fn page(&self, experiment: &str, run: &str) -> String {
        self.below(&format!("#/experiments/{experiment}/runs/{run}"))
    }

    pub fn is_on_this_machine(&self) -> bool {
        match self.url.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            host => host == Some(Host::Domain("localhost")),
        }
    }

    /// The id of the experiment `name`, which is made if it is missing.
    pub async fn experiment(&self, name: &str) -> io::Result<String> {
        let query = utf8_percent_encode(name, NON_ALPHANUMERIC);
        let url = self.below(&format!("api/2.0/mlflow/experiments/get-by-name?experiment_name={query}"));
        let found = match self.send("GET", &url, Vec::new()).await {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                // Another run may be making it too.
                unless_it_exists(self.post("experiments/create", json!({"name": name})).await)?;
                self.send("GET", &url, Vec::new()).await
            }
            found => found,
        };
        Ok(text(&found?, "/experiment/experiment_id")?.to_owned())
    }

    /// Adds a version to the registered model `name`, and returns its number.
    pub async fn register(&self, name: &str, run_id: &str, source: &str) -> io::Result<String> {
        unless_it_exists(self.post("registered-models/create", json!({"name": name})).await)?;
        let version = json!({"name": name, "source": source, "run_id": run_id});
        Ok(text(&self.post("model-versions/create", version).await?, "/model_version/version")?.to_owned())
    }

    pub async fn post(&self, endpoint: &str, body: Value) -> io::Result<Value> {
        self.send("POST", &self.below(&format!("api/2.0/mlflow/{endpoint}")), body.to_string().into_bytes())
            .await
    }

    /// The answer, or `Value::Null` if that is not JSON.
    pub async fn send(&self, method: &str, url: &str, body: Vec<u8>) -> io::Result<Value> {
        let allowed = TIMEOUT + Duration::from_secs((body.len() / SLOWEST_BYTES_PER_SECOND) as u64);
        let mut request = HttpRequest::new(body.into());
        *request.method_mut() = method.parse().map_err(io::Error::other)?;
        *request.uri_mut() = url.parse().map_err(io::Error::other)?;
        if method == "POST" {
            request.headers_mut().insert("content-type", HeaderValue::from_static("application/json"));
        }
        // The server chooses where artifacts go, and the login is for the server alone.
        let is_own = Url::parse(url).is_ok_and(|url| url.origin() == self.url.origin());
        if let Some(login) = self.login.clone().filter(|_| is_own) {
            request.headers_mut().insert("authorization", login);
        }
        let exchange = async {
            let response = self.client.execute(request).await?;
            let status = response.status();
            response.into_body().bytes().await.map(|body| (status, body))
        };
        let answer = tokio::time::timeout(allowed, exchange).await;
        let answer =
            answer.map_err(|_| io::Error::other(format!("no answer came in {} s", allowed.as_secs())))?;
        let (status, body) =
            answer.map_err(|error| io::Error::other(redacted(&first_cause(&error).to_string())))?;
        let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
        if status.is_success() {
            return Ok(answer);
        }
        let kind = match answer["error_code"].as_str() {
            Some("RESOURCE_DOES_NOT_EXIST") => ErrorKind::NotFound,
            Some("RESOURCE_ALREADY_EXISTS") => ErrorKind::AlreadyExists,
            _ => ErrorKind::Other,
        };
        let reason = match answer["message"].as_str() {
            Some(message) => format!(": {}", abridged(message, MAX_ANSWER)),
            None if status == 401 => {
                "; set MLFLOW_TRACKING_TOKEN, or MLFLOW_TRACKING_USERNAME and _PASSWORD".to_owned()
            }
            None => String::new(),
        };
        Err(io::Error::new(kind, format!("the server answered {status}{reason}")))
    }
}

fn unless_it_exists(created: io::Result<Value>) -> io::Result<()> {
    match created {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}

fn first_cause<'a>(error: &'a (dyn std::error::Error + 'static)) -> &'a dyn std::error::Error {
    error.source().map_or(error, first_cause)
}
