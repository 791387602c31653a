//! A profile of `~/.aws/config` and `~/.aws/credentials`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::{fs, io};

use object_store::StaticCredentialProvider;
use object_store::aws::{AwsCredential, AwsCredentialProvider};

use super::settings::variable;
use crate::storage::local::local_path;

/// The settings with which a profile gets its credentials from another service or program.
const INDIRECT: [&str; 5] =
    ["role_arn", "sso_session", "sso_start_url", "login_session", "credential_process"];

type Settings = BTreeMap<String, String>;

#[derive(Default)]
pub struct Profile {
    name: String,
    /// A nested setting is named as in `s3.endpoint_url`.
    settings: Settings,
}

impl Profile {
    /// The one that `AWS_PROFILE` names, which must exist, or else the default one.
    pub fn load() -> io::Result<Self> {
        let named = variable("AWS_PROFILE").or_else(|| variable("AWS_DEFAULT_PROFILE"));
        let name = named.clone().unwrap_or_else(|| "default".to_owned());
        let config = read("AWS_CONFIG_FILE", "~/.aws/config")?;
        let found = [
            section(&config, &format!("profile {name}"))
                .or_else(|| section(&config, &name).filter(|_| name == "default")),
            section(&read("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials")?, &name),
        ];
        if named.is_some() && found.iter().all(Option::is_none) {
            return Err(io::Error::other(format!(
                "there is no profile {name} in ~/.aws/config or ~/.aws/credentials; check AWS_PROFILE"
            )));
        }
        let mut settings: Settings = found.into_iter().flatten().flatten().collect();
        let services =
            settings.get("services").and_then(|name| section(&config, &format!("services {name}")));
        settings.extend(services.into_iter().flatten());
        Ok(Self { name, settings })
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.settings.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub fn endpoint(&self) -> Option<&str> {
        self.get("s3.endpoint_url").or_else(|| self.get("endpoint_url"))
    }

    pub fn credentials(&self) -> io::Result<Option<AwsCredentialProvider>> {
        let keys = self.get("aws_access_key_id").zip(self.get("aws_secret_access_key"));
        // Keys beside a role are only the means to assume it.
        let is_used = |name: &&str| self.get(name).is_some() && (keys.is_none() || *name == "role_arn");
        if let Some(setting) = INDIRECT.into_iter().find(is_used) {
            return Err(io::Error::other(format!(
                "the AWS profile {} uses {setting}, which is not supported; first run \
                 eval \"$(aws configure export-credentials --format env)\"",
                self.name
            )));
        }
        Ok(keys.map(|(id, secret)| {
            let token = self.get("aws_session_token").map(str::to_owned);
            let credential = AwsCredential { key_id: id.to_owned(), secret_key: secret.to_owned(), token };
            Arc::new(StaticCredentialProvider::new(credential)) as _
        }))
    }
}

/// A missing file is empty.
fn read(override_variable: &str, usual: &str) -> io::Result<String> {
    let typed = variable(override_variable).unwrap_or_else(|| usual.to_owned());
    let Ok(path) = local_path(&typed) else { return Ok(String::new()) };
    match fs::read(path) {
        Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').to_owned()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(String::new()),
        Err(error) => Err(io::Error::other(format!("cannot read {typed}: {error}"))),
    }
}

/// The settings under `[heading]`. A setting with no value holds those that are indented more than it is.
fn section(text: &str, heading: &str) -> Option<Settings> {
    let (mut settings, mut is_inside, mut parent) = (None::<Settings>, false, None::<(usize, String)>);
    for line in text.lines() {
        let (indent, line) = (line.len() - line.trim_start().len(), line.trim());
        if let Some((name, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            is_inside = name.replace('"', "").split_whitespace().eq(heading.split_whitespace());
            parent = None;
            if is_inside {
                settings.get_or_insert_default();
            }
        } else if is_inside
            && !line.starts_with(['#', ';'])
            && let Some((name, value)) = line.split_once('=')
        {
            let (mut name, value) = (name.trim().to_lowercase(), value.trim());
            match &parent {
                Some((outer, parent)) if indent > *outer => name = format!("{parent}.{name}"),
                _ => parent = value.is_empty().then(|| (indent, name.clone())),
            }
            settings.get_or_insert_default().insert(name, value.to_owned());
        }
    }
    settings
}
