//! `gs://` paths. Cloud Storage's XML API is nearly S3's, so moto stands in for it.

use super::server::{Request, serve};
use super::{Moto, check_modes};
use crate::processes::{ctrsql, fail};

#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn a_folder_is_written_and_read() {
    let moto = Moto::start();
    let behind = moto.address.clone();
    // Moto refuses a request that does not look signed.
    let address = serve(move |request| {
        let head = request.head.lines().filter(|line| !line.starts_with("authorization:"));
        let signed = "Authorization: AWS4-HMAC-SHA256 Credential=MADEUP/20240101/us-east-1/s3/aws4_request";
        let head = head.chain([signed]).map(|line| format!("{line}\r\n")).collect();
        Request { head, body: request.body.clone() }.forward(&behind)
    });
    let key = r#"{"private_key": "", "private_key_id": "", "client_email": "", "disable_oauth": true}"#;
    let mut command = ctrsql();
    command.env("GOOGLE_SERVICE_ACCOUNT_KEY", key).env("GOOGLE_BASE_URL", format!("http://{address}"));
    check_modes(&mut command, "gs://logs/t");
    assert_eq!(moto.keys("").len(), 2);
}

#[test]
fn without_usable_credentials_nothing_is_asked_of_anyone() {
    let (listener, home) =
        (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), tempfile::tempdir().unwrap());
    let address = listener.local_addr().unwrap().to_string();
    let run = |key: Option<&str>, message| {
        let mut command = ctrsql();
        command.env("HOME", home.path()).env("GOOGLE_BASE_URL", format!("http://{address}"));
        command
            .envs(["GCE_METADATA_HOST", "GCE_METADATA_ROOT", "GCE_METADATA_IP"].map(|name| (name, &address)));
        fail(
            command
                .envs(key.map(|key| ("GOOGLE_SERVICE_ACCOUNT_KEY", key)))
                .args(["-c", "FROM 'gs://logs/a'"]),
            message,
        )
    };
    run(None, "there are no credentials; run `gcloud auth");
    assert!(!run(Some("\"made-up-key\""), "a variable GOOGLE_* is wrong").contains("made-up"));
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}
