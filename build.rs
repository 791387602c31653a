//! Lets the tests on real logs, and those in a browser, show as ignored where these are missing.

use std::env;
use std::path::PathBuf;

const BROWSERS: [&str; 4] = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"];

fn main() {
    println!("cargo::rustc-check-cfg=cfg(real_data, browser)");
    println!("cargo::rerun-if-env-changed=CTRSQL_DATA");
    println!("cargo::rerun-if-env-changed=CTRSQL_BROWSER");
    if env::var_os("CTRSQL_DATA").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=real_data");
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
    let mut places = BROWSERS.iter().flat_map(|name| folders.iter().map(move |folder| folder.join(name)));
    places.find(|place| place.is_file())
}
