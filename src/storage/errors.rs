//! A store's errors, in words that hold no secret.

use std::error::Error;
use std::io;

use super::redact::redacted;

pub const CHANGED: &str = "the object changed while it was read; run the statement again";
/// The environment variables whose values are secret.
const SECRET_VARIABLES: [&str; 11] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
    "AWS_SSE_CUSTOMER_KEY_BASE64",
    "AZURE_CLIENT_SECRET",
    "AZURE_STORAGE_ACCESS_KEY",
    "AZURE_STORAGE_ACCOUNT_KEY",
    "AZURE_STORAGE_CONNECTION_STRING",
    "AZURE_STORAGE_SAS_TOKEN",
    "AZURE_STORAGE_TOKEN",
    "GOOGLE_SERVICE_ACCOUNT_KEY",
];

/// How messages speak of a kind of store.
#[derive(Clone, Copy, Debug)]
pub struct Service {
    pub name: &'static str,
    /// What sets its address.
    address: &'static str,
}

impl Service {
    pub fn of(scheme: &str) -> Self {
        let (name, address) = match scheme {
            "s3" => ("S3", "AWS_ENDPOINT_URL"),
            "gs" => ("Cloud Storage", "GOOGLE_BASE_URL"),
            "az" => ("Azure", "the account's name"),
            "http" | "https" => ("the server", "the URL"),
            _ => ("the store", "its settings"),
        };
        Self { name, address }
    }

    /// A server's answer can quote a key's id or a token, so only its status and code are kept.
    pub fn explain(self, error: object_store::Error) -> object_store::Error {
        use object_store::Error::{
            Generic, NotFound, NotImplemented, NotSupported, PermissionDenied, Precondition,
        };
        let (Self { name, address }, text) = (self, error.to_string());
        let between = |start: &str, end: char| Some(text.split_once(start)?.1.split_once(end)?.0);
        let code = between("<Code>", '<').filter(|code| code.bytes().all(|byte| byte.is_ascii_alphabetic()));
        let status = between("status code: ", ' ');
        let answer = [status, code].into_iter().flatten().collect::<Vec<_>>().join(" ");
        let source = |message: &str| Box::new(Explained(without_secrets(message)));
        let generic = |message: &str| Generic { store: name, source: source(message) };
        match error {
            _ if matches!(code, Some("NoSuchBucket" | "ContainerNotFound")) => {
                generic("the bucket does not exist; check its name")
            }
            NotFound { path, .. } => NotFound { path, source: source("there is no such object") },
            _ if matches!(status, Some("401" | "403")) || matches!(error, PermissionDenied { .. }) => {
                let message = format!(
                    "{name} refused the request ({answer}); check the credentials, and what they may do there"
                );
                PermissionDenied { path: String::new(), source: source(&message) }
            }
            _ if status == Some("412") || matches!(error, Precondition { .. }) => generic(CHANGED),
            NotSupported { .. } | NotImplemented { .. } => {
                NotSupported { source: source(&format!("{name} does not support the request")) }
            }
            _ if name == "S3"
                && (text.contains("redirect without LOCATION")
                    || code == Some("AuthorizationHeaderMalformed")) =>
            {
                generic("the bucket is in another region; set AWS_REGION")
            }
            _ if !answer.is_empty() => generic(&format!("{name} answered {answer}")),
            _ => {
                let cause = causes(&error).last().map(ToString::to_string).unwrap_or_default();
                generic(&format!("{name} gave no usable answer ({cause}); check the network and {address}"))
            }
        }
    }
}

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |error| (*error).source())
}

/// The source of an error that [`Service::explain`] has worded.
#[derive(Debug)]
struct Explained(String);

impl std::fmt::Display for Explained {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for Explained {}

/// The explanation alone, without the words that `object_store` puts around it.
pub fn to_io(error: object_store::Error) -> io::Error {
    let kind = match error {
        object_store::Error::NotFound { .. } => io::ErrorKind::NotFound,
        object_store::Error::PermissionDenied { .. } => io::ErrorKind::PermissionDenied,
        object_store::Error::NotSupported { .. } => io::ErrorKind::Unsupported,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, causes(&error).last().map(ToString::to_string).unwrap_or_default())
}

pub fn without_secrets(text: &str) -> String {
    /// A shorter value is no real secret, and replacing it would hide ordinary words.
    const SHORTEST: usize = 8;
    let values = SECRET_VARIABLES.into_iter().filter_map(|name| std::env::var(name).ok());
    values
        .filter(|secret| secret.len() >= SHORTEST)
        .fold(redacted(text), |text, secret| text.replace(&secret, "(hidden)"))
}

#[cfg(test)]
mod tests {
    use super::{Service, to_io};

    #[test]
    fn a_refusal_keeps_nothing_of_the_answer_but_its_code() {
        let answer = "Server returned non-2xx status code: 403 Forbidden: <Error><Code>SignatureDoesNotMatch</Code>\
                      <AWSAccessKeyId>AKIAMADEUP</AWSAccessKeyId></Error>";
        let error =
            Service::of("s3").explain(object_store::Error::Generic { store: "S3", source: answer.into() });
        assert!(!format!("{error} {error:?}").contains("AKIAMADEUP"));
        assert!(to_io(error).to_string().starts_with("S3 refused the request (403 SignatureDoesNotMatch);"));
    }
}
