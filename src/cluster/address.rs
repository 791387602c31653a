//! Where a scheduler listens.

use std::fmt;

use url::Url;

const DEFAULT_PORT: u16 = 50050;

#[derive(Clone, Debug)]
pub struct SchedulerAddress {
    pub host: String,
    pub port: u16,
}

impl SchedulerAddress {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let url =
            Url::parse(&if text.contains("://") { text.to_owned() } else { format!("df://{text}") }).ok();
        let is_plain = |url: &Url| {
            matches!((url.scheme(), url.path()), ("df" | "http", "" | "/")) && !url.authority().contains('@')
        };
        let address = url.filter(is_plain).and_then(|url| {
            let port = url.port_or_known_default().unwrap_or(DEFAULT_PORT);
            Some(Self { host: url.host_str()?.to_owned(), port })
        });
        address.ok_or("expected a scheduler's address, such as df://127.0.0.1:50050")
    }
}

impl fmt::Display for SchedulerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "df://{}:{}", self.host, self.port)
    }
}
