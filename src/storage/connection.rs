//! The client for a bucket, made from the environment, and its errors in words that hold no secret.

use std::collections::BTreeMap;
use std::error::Error;
use std::io;
use std::sync::Arc;

use object_store::ObjectStore;
use parking_lot::Mutex;

pub type Store = Arc<dyn ObjectStore>;

pub fn store(bucket: &str) -> io::Result<Store> {
    static STORES: Mutex<BTreeMap<String, Store>> = Mutex::new(BTreeMap::new());
    let mut stores = STORES.lock();
    if !stores.contains_key(bucket) {
        stores.insert(bucket.to_owned(), connect(bucket)?);
    }
    Ok(Arc::clone(&stores[bucket]))
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

#[cfg(not(feature = "s3"))]
fn connect(_: &str) -> io::Result<Store> {
    Err(io::Error::other("this build has no S3 support; turn on the feature s3"))
}

#[cfg(feature = "s3")]
fn connect(bucket: &str) -> io::Result<Store> {
    use std::time::Duration;

    use object_store::RetryConfig;
    use object_store::aws::AmazonS3Builder;

    let is = |name, wanted: &str| variable(name).is_some_and(|value| value.eq_ignore_ascii_case(wanted));
    let has_all = |names: &[&str]| names.iter().all(|name| variable(name).is_some());
    let has_identity = has_all(&["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
        || has_all(&["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"])
        || has_all(&["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"])
        || has_all(&["AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"]);
    // Otherwise the client would ask EC2's metadata service, and time out where there is none.
    if !(has_identity || is("AWS_SKIP_SIGNATURE", "true") || is("AWS_EC2_METADATA_DISABLED", "false")) {
        return Err(io::Error::other(
            "there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_SKIP_SIGNATURE=true \
             for a public bucket, or AWS_EC2_METADATA_DISABLED=false for an EC2 instance's role",
        ));
    }
    for name in ["AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN", "AWS_REGION", "AWS_DEFAULT_REGION"] {
        if variable(name).is_some_and(|value| !value.bytes().all(|byte| byte.is_ascii_graphic())) {
            return Err(io::Error::other(format!("{name} holds a space or a line break; set it again")));
        }
    }
    let retry =
        RetryConfig { max_retries: 5, retry_timeout: Duration::from_secs(15), ..RetryConfig::default() };
    let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry);
    for name in ["AWS_ENDPOINT", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"] {
        match variable(name).map(|endpoint| url::Url::parse(&endpoint)) {
            None => {}
            Some(Ok(url)) if url.scheme() == "https" => {}
            Some(Ok(url)) if url.scheme() == "http" => builder = builder.with_allow_http(true),
            Some(_) => {
                return Err(io::Error::other(format!(
                    "{name} must be a URL that starts with http:// or https://"
                )));
            }
        }
    }
    match builder.build() {
        Ok(store) => Ok(Arc::new(store)),
        Err(error) => Err(io::Error::other(without_secrets(format!("an AWS_ variable is wrong: {error}")))),
    }
}

/// A server's answer can quote the key's id and the session token, so only its status and code are kept.
pub fn explain(error: object_store::Error) -> io::Error {
    let text = error.to_string();
    let between = |start: &str, end: char| Some(text.split_once(start)?.1.split_once(end)?.0);
    let code = between("<Code>", '<').filter(|code| code.bytes().all(|byte| byte.is_ascii_alphabetic()));
    let status = between("status code: ", ' ');
    let answer = [status, code].into_iter().flatten().collect::<Vec<_>>().join(" ");
    let (kind, message) = match (status, code) {
        (_, Some("NoSuchBucket")) => {
            (io::ErrorKind::Other, "the bucket does not exist; check its name".to_owned())
        }
        (Some("404"), _) => (io::ErrorKind::NotFound, "there is no such object".to_owned()),
        (Some("401" | "403"), _) => (
            io::ErrorKind::PermissionDenied,
            format!(
                "S3 refused the request ({answer}); check the credentials, and what they may do in this bucket"
            ),
        ),
        (Some("412"), _) => {
            (io::ErrorKind::Other, "the object changed while it was read; run the statement again".to_owned())
        }
        _ if text.contains("redirect without LOCATION") || code == Some("AuthorizationHeaderMalformed") => {
            (io::ErrorKind::Other, "the bucket is in another region; set AWS_REGION".to_owned())
        }
        _ if !answer.is_empty() => (io::ErrorKind::Other, format!("S3 answered {answer}")),
        _ => {
            let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
            let cause = causes.last().map(ToString::to_string).unwrap_or_default();
            (
                io::ErrorKind::Other,
                format!("S3 gave no usable answer ({cause}); check the network and AWS_ENDPOINT_URL"),
            )
        }
    };
    io::Error::new(kind, without_secrets(message))
}

fn without_secrets(text: String) -> String {
    /// A shorter value is no real secret, and replacing it would hide ordinary words.
    const SHORTEST: usize = 8;
    let names =
        ["AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_ACCESS_KEY_ID", "AWS_SSE_CUSTOMER_KEY_BASE64"];
    let secrets = names.into_iter().filter_map(variable).filter(|secret| secret.len() >= SHORTEST);
    secrets.fold(text, |text, secret| text.replace(&secret, "(hidden)"))
}

#[cfg(test)]
mod tests {
    use super::explain;

    #[test]
    fn a_refusal_keeps_nothing_of_the_answer_but_its_code() {
        let answer = "Server returned non-2xx status code: 403 Forbidden: <Error><Code>SignatureDoesNotMatch</Code>\
                      <AWSAccessKeyId>AKIAMADEUP</AWSAccessKeyId></Error>";
        let error = explain(object_store::Error::Generic { store: "S3", source: answer.into() }).to_string();
        assert!(error.starts_with("S3 refused the request (403 SignatureDoesNotMatch);"), "{error}");
        assert!(!error.contains("AKIAMADEUP"));
    }
}
