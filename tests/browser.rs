//! Headless Chromium. Mark its tests `#[cfg_attr(not(browser), ignore = "needs Chromium")]`.

use std::process::Command;

/// The browser that `CTRSQL_BROWSER` named at build time, or else the one on `PATH`.
///
/// Add `--user-data-dir` with an empty folder, so that tests can run side by side.
pub fn chromium() -> Command {
    let mut command = Command::new(option_env!("CTRSQL_BROWSER").unwrap_or("chromium"));
    command.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]);
    if is_root() {
        // Chromium refuses to start as root otherwise.
        command.arg("--no-sandbox");
    }
    command
}

fn is_root() -> bool {
    Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout.trim_ascii() == b"0")
}
