//! `az://` paths, against Azurite.

use std::process::{Command, Stdio};

use super::server::{answer, serve};
use super::{check_modes, numbers};
use crate::processes::{Process, ctrsql, fail};

/// The text `made-up-key`, in Base64.
const KEY: &str = "bWFkZS11cC1rZXk=";
/// Lets its bearer make a container in the account `ads`, until 2100.
const TOKEN: &str = "sv=2019-12-12&ss=b&srt=c&sp=cw&se=2100-01-01T00:00:00Z&sig=X53UxFQbcw0Y1lNABsOeGyzYJ24lUYt4LsurL%2FIW5IQ%3D";

#[test]
#[cfg_attr(not(azurite), ignore = "needs CTRSQL_AZURITE")]
fn a_container_is_written_and_read() {
    // It announces its port on standard output.
    let mut command = Command::new("sh");
    command.args([
        "-c",
        "exec \"$CTRSQL_AZURITE\" \"$@\" >&2",
        "sh",
        "--blobHost",
        "127.0.0.1",
        "--blobPort",
        "0",
    ]);
    command.args(["--inMemoryPersistence", "--disableTelemetry", "--silent", "--skipApiVersionCheck"]);
    let folder = tempfile::tempdir().unwrap();
    let azurite = Process::start(
        command.env("AZURITE_ACCOUNTS", format!("ads:{KEY}")).current_dir(&folder).stdin(Stdio::null()),
    );
    let address = azurite.word_after("listens on http://");
    let head = format!(
        "PUT /ads/logs?restype=container&{TOKEN} HTTP/1.1\r\nHost: {address}\r\nContent-Length: 0\r\n"
    );
    let created = super::server::Request { head, body: Vec::new() }.forward(&address);
    assert!(created.starts_with(b"HTTP/1.1 201"), "{}", String::from_utf8_lossy(&created));

    let with_key = |key: &str| {
        let mut command = ctrsql();
        let text = format!("AccountName=ads;AccountKey={key};BlobEndpoint=http://{address}/ads");
        command.env("AZURE_STORAGE_CONNECTION_STRING", text);
        command
    };
    check_modes(&mut with_key(KEY), "az://logs/t");
    let script =
        "COPY (SELECT value AS n, repeat('a', 1000) AS pad FROM range(18000)) TO 'az://logs/large.csv';
                  SELECT sum(n) AS x FROM 'abfss://logs@ads.dfs.core.windows.net/large.csv'";
    assert_eq!(numbers(&mut with_key(KEY), script), [17_999 * 9000]);
    fail(with_key(KEY).args(["-c", "FROM 'az://absent/t'"]), "the bucket does not exist");
    fail(with_key("b3RoZXI=").args(["-c", "FROM 'az://logs/t'"]), "Azure refused the request (403");
}

#[test]
fn a_token_is_sent_and_never_shown() {
    let address = serve(|request| {
        let status = if request.line().contains("sig=made-up") { 403 } else { 400 };
        answer(status, "", request.head.as_bytes())
    });
    let run = |token: Option<&str>, path: &str, message| {
        let mut command = ctrsql();
        command
            .env("AZURE_STORAGE_ACCOUNT_NAME", "ads")
            .env("AZURE_STORAGE_ENDPOINT", format!("http://{address}"));
        // Were the check for credentials to fail, the metadata service would be asked through this server.
        command.env("HTTP_PROXY", format!("http://{address}"));
        command.envs(token.map(|token| ("AZURE_STORAGE_SAS_TOKEN", token)));
        assert!(!fail(command.args(["-c", &format!("FROM '{path}'")]), message).contains("made-up"));
    };
    run(Some("sv=1&sig=made-up"), "az://logs/t", "Azure refused the request (403)");
    run(None, "az://logs/t", "there are no credentials; set AZURE_STORAGE_ACCOUNT_KEY");
    run(None, "az://logs/t?sv=1&sig=made-up", "credentials do not belong in a path");
}
