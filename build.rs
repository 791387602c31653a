//! Lets the tests on real logs, in a browser and against an S3 or Azure server show as ignored where these are missing.

use std::env;
use std::path::PathBuf;

const BROWSERS: [&str; 4] = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"];

fn main() {
    println!("cargo::rustc-check-cfg=cfg(real_data, browser, moto, azurite)");
    println!("cargo::rerun-if-env-changed=CTRSQL_BROWSER");
    for (variable, flag) in
        [("CTRSQL_DATA", "real_data"), ("CTRSQL_MOTO", "moto"), ("CTRSQL_AZURITE", "azurite")]
    {
        println!("cargo::rerun-if-env-changed={variable}");
        if env::var_os(variable).is_some_and(|value| !value.is_empty()) {
            println!("cargo::rustc-cfg={flag}");
        }
    }
    if let Some(browser) = browser() {
        println!("cargo::rustc-cfg=browser");
        println!("cargo::rustc-env=CTRSQL_BROWSER={}", browser.display());
    }
}

/// `PATH` is not watched, since each change to it would rebuild the crate.
fn browser() -> Option<PathBuf> {
    if let Some(named) = env::var_os("CTRSQL_BROWSER") {
        return (!named.is_empty()).then(|| named.into());
    }
    let folders: Vec<_> = env::split_paths(&env::var_os("PATH")?).collect();
    let mut paths = BROWSERS.iter().flat_map(|name| folders.iter().map(move |folder| folder.join(name)));
    paths.find(|path| path.is_file())
}
